// The page: the verdicts, then one section per question with a card per build.

const note = (text) => element("p", { className: "about" }, text);
const halves = (...children) => element("div", { className: "halves" }, ...children);
const causeParts = (shares, scale = 1) =>
  CAUSES.map(([key, name, colour]) => [shares[key] * scale, colour, `${name}: ${roughPercent(shares[key])}`]);

function facts(build) {
  const traffic = (key) => sum(build.files.map((files) => files.traffic[key]));
  const scanned = (key) => sum(build.pass_groups.map((group) => group[key]));
  const entries = [
    ["time", time(build.seconds)],
    build.plan && ["symbols", count(build.plan.symbols)],
    peakMemory(build) && [`peak memory, of ${bytes(build.setup.memory)}`, bytes(peakMemory(build))],
    ["read", bytes(traffic("read"))],
    ["written", bytes(traffic("written"))],
    ["skipped", bytes(traffic("skipped"))],
    ["passes", whole(build.pass_count)],
    ["saved by sharing", bytes(Math.max(0, scanned("unshared") - scanned("read")))],
  ];
  return element("div", { className: "facts" },
    entries.filter(Boolean).map(([name, value]) => element("div", {}, element("b", {}, value), name)));
}

function verdictCard(build) {
  const { headline, evidence, advice, finished } = build.verdict;
  const list = (title, items) =>
    element("div", {}, element("h4", {}, title), element("ul", {}, items.map((item) => element("li", {}, item))));
  const suggestion = ({ change, reason }) => {
    const [, flag, words] = change.match(/^(--[a-z-]+ \d\S*|-[a-z-]+)?(.*)$/);
    return [flag && element("code", {}, flag), words && element("b", {}, words), `: ${reason}`];
  };
  return [
    element("h3", {}, headline),
    !finished && element("p", { className: "warning" }, "The build did not finish: this covers only what its trace holds."),
    bar(causeParts(build.shares)),
    legend(CAUSES.map(([key, name, colour]) => [`${name} ${roughPercent(build.shares[key])}`, colour])),
    halves(list("Why", evidence), list("Try", advice.map(suggestion))),
    facts(build),
  ];
}

function timeCard(build, most) {
  const length = (stage) => stage.end - stage.start;
  const longest = most((it) => largest(it.stages.map(length)));
  const row = (stage) => [
    stage.name,
    time(length(stage)),
    roughPercent(ratio(length(stage), build.seconds)),
    bar(causeParts(stage.shares, ratio(length(stage), longest))),
  ];
  return [causesPlot(build, most), table(["stage", "time", "share", ""], build.stages.map(row))];
}

function accessCard(build, most) {
  const roles = [...report.roles.keys()].filter((role) => most((it) => it.files[role].extent) > 0);
  if (roles.length === 0) return [note("The trace holds no reads or writes.")];
  const row = (role) => {
    const { read, written, skipped, requests } = build.files[role].traffic;
    const sizes = [read, written, skipped].map((value) => bytes(value));
    return [report.roles[role], ...sizes, whole(requests), bytes(ratio(read + written, requests))];
  };
  const moved = ({ traffic }) => traffic.read + traffic.written;
  const worthPlot = (role) => most((it) => ratio(moved(it.files[role]), sum(it.files.map(moved)))) >= 0.001;
  return [
    legend(ACCESS_KEYS),
    ...roles.filter(worthPlot).map((role) => accessPlot(build, most, role)),
    table(["files", "read", "written", "skipped", "requests", "mean request"], roles.map(row)),
  ];
}

function diskCard(build, most) {
  const row = ({ name, traffic: { read, written, requests }, seconds }) => [
    name, bytes(read), bytes(written), whole(requests), bytes(ratio(read + written, requests)),
    time(ratio(seconds, requests)), ratio(seconds, build.seconds).toFixed(1),
  ];
  const heads = ["device", "read", "written", "requests", "mean request", "mean latency", "mean depth"];
  return [
    ...[throughputPlot, queuePlot, backlogPlot].map((figure) => figure(build, most)),
    build.devices.length > 0 && table(heads, build.devices.map(row)),
  ];
}

function latencyCard(build, most) {
  const directions = ["read", "write"].filter((direction) => latenciesOf(build, direction).length > 0);
  if (directions.length === 0) return [note("The trace holds no reads or writes.")];
  const row = (part) => [`${part.direction}, ${part.name}`, ...part.table.map((value) => time(value / 1e9))];
  return [
    halves(directions.map((direction) => latencyPlot(build, most, direction))),
    table(["", "50%", "90%", "99%", "99.9%", "slowest"], directions.flatMap((it) => latenciesOf(build, it)).map(row)),
  ];
}

function passesCard(build, most) {
  if (build.pass_count === 0) return [note("The trace holds no passes.")];
  const used = [...report.purposes.entries()].filter(([code]) => build.pass_groups.some((it) => it.purpose === code));
  return [
    legend([
      ...used.map(([code, name]) => [name, paletteColour(code)]),
      ...(build.pass_groups.some((it) => it.level > 0) ? [["shaded: over a reduced text that ranks anchors", SHADE]] : []),
    ]),
    halves(PASS_MEASURES.map((measure) => passPlot(build, most, measure))),
    build.passes_per_group > 1 && note(`Each bar is the mean of ${whole(build.passes_per_group)} passes.`),
  ];
}

function memoryCard(build, most) {
  const planned = (it) => sum((it.plan?.parts ?? []).map(([, size]) => size));
  const full = most((it) => Math.max(it.setup.memory, peakMemory(it), planned(it)));
  const parts = (build.plan?.parts ?? []).map(([name, size], index) =>
    [ratio(size, full), paletteColour(index), `${name} ${bytes(size)}`]);
  const single = (name, size, colour) => [name, bytes(size), bar([[ratio(size, full), colour, name]])];
  const rows = [
    single("budget", build.setup.memory, GREY),
    build.plan && ["plan", bytes(planned(build)), bar(parts)],
    peakMemory(build) && single("measured peak", peakMemory(build), peakMemory(build) > build.setup.memory ? RED : SKY),
  ];
  return [
    table(null, rows.filter(Boolean), "sizes"),
    build.plan ? legend(parts.map(([, colour, text]) => [text, colour])) : note("The trace ends before the plan was made."),
    memoryPlot(build, most),
  ];
}

function settingsCard({ setup, plan, events }) {
  const rows = [
    ["inputs", setup.inputs.join(", ")],
    ["--memory", bytes(setup.memory)],
    ["--threads", `${setup.threads}, with ${setup.cores} cores`],
    plan?.concurrency && ["I/O threads", whole(plan.concurrency.io_threads)],
    ["--io", setup.io_backend],
    ["--direct", setup.direct ? "on" : "off: the page cache may stand in for the disk"],
    ["--queue-depth", whole(setup.queue_depth)],
    ["--block-size", bytes(setup.block_size)],
    ["--skip-gap", bytes(setup.skip_gap)],
    ["other switches", setup.switches.join(" ") || "none"],
    plan && ["packed text", plan.text_resident ? "in memory" : "on disk"],
    ["events traced", whole(events)],
  ];
  return [table(null, rows.filter(Boolean), "settings")];
}

const SECTIONS = [
  ["Time", timeCard,
    "What held the build back at each moment. In a serial stretch at most half of the workers had a task, " +
    "though none waited for the disk. Dotted lines mark where a stage begins."],
  ["Workers", (build, most) => [lanesPlot(build, most)],
    "One lane per worker. Cool colours are work, warm ones are waiting for I/O, and blank is having no task."],
  ["Disk", diskCard,
    "Means over short slices of time, for all devices together. A queue that stays at its limit while workers wait is too shallow, " +
    "or the device is at its own limit."],
  ["Access", accessCard,
    "Offset against time. A sequential pass is a rising line: the steeper, the faster. It turns from blue " +
    "to green as more of the blocks are skipped. Scratch holds the parsed input and parked trees, the sample " +
    "holds the anchors that settle long repeats, and barriers are record ends and rare letters."],
  ["Latency", latencyCard,
    "Queueing is the wait for a place in the device queue, device is from submission to completion, and " +
    "consumer is how long the bytes then waited for a worker. Long consumer times mean that the disk is ahead."],
  ["Passes", passesCard,
    "As leaves are settled, the range fetched for each remaining one grows and more blocks are skipped. " +
    "The sharing factor is what the trees would have read, each alone, over what the pass read."],
  ["Memory", memoryCard, "How the plan divides the budget, against the highest resident set that was measured."],
  ["Settings", settingsCard, "What the build ran with."],
];

function cards(contentOf, sameScales, named) {
  const card = (build) => {
    const most = (measure) => largest((sameScales ? report.builds : [build]).map(measure));
    const name = `${build.name} · ${build.setup.inputs[0] ?? ""}${build.setup.inputs.length > 1 ? " …" : ""}`;
    return element("div", { className: "card" }, named && element("div", { className: "name" }, name), contentOf(build, most));
  };
  return element("div", { className: "builds" }, report.builds.map(card));
}

const paint = () => document.querySelectorAll("canvas").forEach((canvas) => canvas.paint());

function show(sameScales) {
  const several = report.builds.length > 1;
  const toggle = element("input", { type: "checkbox", checked: sameScales, onchange: () => show(!sameScales) });
  const main = document.querySelector("main");
  main.style.setProperty("--builds", report.builds.length);
  main.replaceChildren(
    element("header", {},
      element("h1", {}, "era report"),
      SECTIONS.map(([title]) => element("a", { href: `#${title}` }, title)),
      several && element("label", {}, toggle, " same scales")),
    cards(verdictCard, sameScales, true),
    ...SECTIONS.map(([title, contentOf, about]) =>
      element("section", { id: title }, element("h2", {}, title), note(about), cards(contentOf, sameScales, several))),
    element("footer", {}, `Made by era ${report.version}. Point at a plot for its values.`),
  );
  paint();
}

document.title = `era report: ${report.builds.map((build) => build.name).join(", ")}`;
addEventListener("resize", paint);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", paint);
show(true);
