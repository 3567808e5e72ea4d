// The theme opens its menu with a label, which the keyboard cannot reach. A button takes its place.
const drawer = document.getElementById("__drawer");
const label = document.querySelector(".md-header__button[for=__drawer]");
const button = document.createElement("button");

button.type = "button";
button.className = label.className;
button.setAttribute("for", drawer.id); // The theme hides it by this where the menu always shows.
button.setAttribute("aria-expanded", drawer.checked);
button.append(...label.childNodes);
label.replaceWith(button);

button.addEventListener("click", () => drawer.click());

drawer.addEventListener("change", () => {
  button.setAttribute("aria-expanded", drawer.checked);
  if (drawer.checked) {
    document.querySelector(".md-nav--primary a.md-nav__link").focus();
  }
});

// The menu's sections are labels too. Once one has the focus, the theme opens it on Enter.
for (const section of document.querySelectorAll(".md-nav--primary label[tabindex='']")) {
  section.tabIndex = 0;
}

document.addEventListener("keydown", (event) => {
  if (event.key === "Escape" && drawer.checked) {
    drawer.click();
    button.focus();
  }
});
