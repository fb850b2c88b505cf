// The swim lanes, their search, and the series that open from them. This follows page.js in one script.

const LANES_AT_ONCE = 50;

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// Only numbers and the page's own colours go into this markup.
function strip(extent, marks, colours) {
  const [start, end] = extent;
  const data = extent.length ? `<rect x="${start}" width="${end - start}" y="4" height="2" fill="#e1e5ea"/>` : "";
  const events = marks.map(
    ([x, width, colour, opacity]) =>
      `<rect x="${x}" width="${width || 0.1}" height="10" fill="${colours[colour]}" stroke="${colours[colour]}" opacity="${opacity}"/>`,
  );
  return `<svg viewBox="0 0 1000 10" preserveAspectRatio="none" aria-hidden="true">${data}${events.join("")}</svg>`;
}

async function openSeries(place, [title, finding], bundleSize) {
  const drawn = document.querySelectorAll("section[id^=series-]");
  if (place < drawn.length) return drawn[place].scrollIntoView({ behavior: "smooth" });
  const opened = document.getElementById("opened");
  const index = place - drawn.length;
  const bundle = document.querySelectorAll("template[data-bundle]")[Math.floor(index / bundleSize)];
  const entry = bundle && (await (bundle.entries ??= unpack(bundle.dataset.bundle)))[index % bundleSize];
  await PLOTLY_LOADED;
  for (const chart of opened.querySelectorAll(".chart")) Plotly.purge(chart);
  if (entry) {
    opened.innerHTML = entry.html;
    opened.querySelectorAll(".chart").forEach((chart, at) => draw(chart, entry.figures[at]));
  } else {
    const advice = "The page has no room for this series' data. To draw it, make the report again and name it in show.";
    const lines = [element("h2", {}, title), element("p", { className: "finding" }, `${finding}.`), element("p", {}, advice)];
    opened.replaceChildren(element("section", {}, ...lines));
  }
  opened.scrollIntoView({ block: "nearest", behavior: "smooth" });
}

async function showOverview(overview) {
  const { lanes, colours, bundle } = await unpack(overview.dataset.lanes);
  const [search, count, box, list] = ["input", "output", ".lanes", "ol"].map((part) => overview.querySelector(part));
  let matches = [];

  function lane(place) {
    const [title, finding, , extent, marks] = lanes[place];
    const names = element("span", {}, element("strong", {}, title), element("small", {}, finding));
    const button = element("button", { title: finding, onclick: () => openSeries(place, lanes[place], bundle) }, names);
    button.insertAdjacentHTML("beforeend", strip(extent, marks, colours));
    return element("li", {}, button);
  }

  function showMore() {
    list.append(...matches.slice(list.children.length, list.children.length + LANES_AT_ONCE).map(lane));
  }

  // The values of keys are searched, not their columns' names. One that is exactly what was typed comes first.
  function find() {
    const typed = search.value.trim().toLowerCase();
    const words = typed.split(/\s+/);
    const keys = (place) => lanes[place][2].map((key) => key.toLowerCase());
    const exact = (place) => keys(place).includes(typed) || lanes[place][0].toLowerCase() === typed;
    const partly = (place) => words.every((word) => keys(place).some((key) => key.includes(word)));
    matches = [...lanes.keys()].filter((place) => exact(place) || partly(place));
    matches.sort((one, other) => exact(other) - exact(one));
    count.textContent = typed ? `${matches.length.toLocaleString("en")} found` : "";
    list.replaceChildren();
    box.scrollTop = 0;
    showMore();
  }

  search.addEventListener("input", find);
  box.addEventListener("scroll", () => box.scrollHeight - box.scrollTop < 2 * box.clientHeight && showMore());
  find();
}

(async () => {
  const overview = document.getElementById("overview");
  if (overview) await showOverview(overview);
  await drawVisibleCharts();
  document.body.dataset.drawn = performance.now();
})();
