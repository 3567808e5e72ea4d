"""The networks. Each maps images (n, channels, side, side) to ten logits."""

from torch import Tensor, nn

from netsim.inputs.image_files import CLASSES
from netsim.scenario.learning import Model


def build(model: Model, channels: int, side: int) -> nn.Module:
    return {"mlp": _mlp, "cnn": _cnn, "resnet18": _resnet18}[model](channels, side)


def _mlp(channels: int, side: int) -> nn.Module:
    return nn.Sequential(
        nn.Flatten(), nn.Linear(channels * side**2, 64), nn.ReLU(), nn.Linear(64, CLASSES)
    )


def _cnn(channels: int, side: int) -> nn.Module:
    return nn.Sequential(
        *(nn.Conv2d(channels, 16, 5), nn.ReLU(), nn.MaxPool2d(2)),
        *(nn.Conv2d(16, 32, 5), nn.ReLU(), nn.MaxPool2d(2)),
        nn.Flatten(),
        nn.Linear(32 * (side // 4 - 3) ** 2, CLASSES),
    )


def _resnet18(channels: int, side: int) -> nn.Module:
    """The form for small images: a 3 × 3 stem of stride 1, and no pooling after it."""
    layers, width = [_normed(channels, 64, 3, 1), nn.ReLU()], 64
    for wider, stride in ((64, 1), (128, 2), (256, 2), (512, 2)):
        layers += _Block(width, wider, stride), _Block(wider, wider, 1)
        width = wider
    return nn.Sequential(*layers, nn.AdaptiveAvgPool2d(1), nn.Flatten(), nn.Linear(width, CLASSES))


def _normed(inputs: int, outputs: int, kernel: int, stride: int) -> nn.Module:
    return nn.Sequential(
        nn.Conv2d(inputs, outputs, kernel, stride, kernel // 2, bias=False), nn.BatchNorm2d(outputs)
    )


class _Block(nn.Module):
    def __init__(self, inputs: int, outputs: int, stride: int) -> None:
        super().__init__()
        self.residual = nn.Sequential(
            _normed(inputs, outputs, 3, stride), nn.ReLU(), _normed(outputs, outputs, 3, 1)
        )
        self.shortcut = nn.Identity() if stride == 1 else _normed(inputs, outputs, 1, stride)

    def forward(self, images: Tensor) -> Tensor:
        total: Tensor = self.residual(images) + self.shortcut(images)
        return total.relu()
