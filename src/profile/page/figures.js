// The plots of one build. Each takes the build and `most`, which gives the largest value of a
// measure among the builds that share scales with it.

const report = JSON.parse(document.getElementById("data").textContent);

const [BLUE, SKY, TEAL, PINE, LIME] = ["#2f74d0", "#5fc3e4", "#1fa187", "#24707a", "#a8cf5c"];
const [PURPLE, LILAC, SLATE, GREY] = ["#8e63ce", "#c5a3ee", "#7d8fa8", "#a9b1bd"];
const [RED, ORANGE, AMBER, PINK, BROWN] = ["#d9434e", "#ea7a24", "#f2b141", "#d873b0", "#b08a4f"];
const [INDIGO, OLIVE, MINT] = ["#4b4fa6", "#6f8f2f", "#7fd8b8"];
const CAUSES = [
  ["cpu", "computing", TEAL],
  ["disk", "waiting for the disk", RED],
  ["serial", "serial stretch", PURPLE],
  ["untraced", "nothing traced", GREY],
];
// By the activity's code. Work is cool and waiting is warm.
const ACTIVITY_COLOURS = [SLATE, SKY, LILAC, LIME, BLUE, TEAL, PINE, PURPLE, RED, AMBER, INDIGO, OLIVE, MINT];
const PALETTE = [SLATE, PURPLE, LIME, ORANGE, BLUE, TEAL, PINK, SKY, BROWN, PINE];
const paletteColour = (index) => PALETTE[index % PALETTE.length];
const SHADE = `${GREY}38`;
const DASHED = { width: 1, dash: [5, 4] };

const binStart = (build, bin) => (bin * build.seconds) / report.bins;
const fromHundredths = (values) => values.map((value) => value / 100);
const peakMemory = (build) => largest(build.peak_memory);

// A plot over the time of the build, with the borders of its stages. `describe` gets a bin.
function timePlot(build, most, { draw, describe, ...rest }) {
  return plot({
    ...rest,
    x: linearAxis(most((it) => it.seconds), time, { ticks: 8 }),
    draw(pen) {
      draw(pen);
      for (const stage of build.stages.slice(1)) pen.upright(stage.start, themed("--soft"), { width: 1, dash: [2, 3] });
    },
    describe(seconds, y) {
      if (seconds >= build.seconds) return null;
      const stage = build.stages.findLast((it) => it.start <= seconds);
      const heading = time(seconds) + (stage ? `, ${stage.name} stage` : "");
      return [[heading], ...describe(Math.floor((seconds / build.seconds) * report.bins), y)];
    },
  });
}

// A series is a name, a colour and a value per bin; no values stand for zeros. It is drawn in
// columns of several bins, since single bins look like noise.
const COLUMN_BINS = 3;

function columnMean({ values }, bin, width = COLUMN_BINS) {
  const first = bin - (bin % width);
  const column = values.slice(first, first + width);
  return ratio(sum(column), column.length);
}

const stackTop = (series) =>
  largest(Array.from({ length: report.bins }, (_, bin) => sum(series.map((it) => columnMean(it, bin)))));
const seriesKeys = (series) => series.map((it) => [it.name, it.colour]);
const seriesLines = (series, bin, format) =>
  series.filter((it) => columnMean(it, bin) > 0).map((it) => [`${it.name}: ${format(columnMean(it, bin))}`, it.colour]);

function drawStack(pen, build, series, base = 0, scale = 1) {
  const columnPixels = pen.left(binStart(build, COLUMN_BINS)) - pen.left(0);
  const width = Math.min(report.bins, COLUMN_BINS * Math.ceil(1.5 / Math.abs(columnPixels)));
  for (let bin = 0; bin < report.bins; bin += width) {
    const [start, end] = [bin, Math.min(bin + width, report.bins)].map((edge) => binStart(build, edge));
    let low = base;
    for (const one of series) {
      const high = low + columnMean(one, bin, width) * scale;
      pen.box(start, end, low, high, one.colour);
      low = high;
    }
  }
}

// `limit` is an optional name and measure, drawn as a dashed line.
function stackPlot(build, most, { title, seriesOf, format, limit }) {
  const series = seriesOf(build);
  const top = most((it) => Math.max(stackTop(seriesOf(it)), limit?.of(it) ?? 0));
  return timePlot(build, most, {
    title,
    height: 130,
    keys: [...seriesKeys(series), ...(limit ? [[`dashed line: ${limit.name} ${format(limit.of(build))}`]] : [])],
    y: linearAxis(top, format, { roundUp: true }),
    draw(pen) {
      drawStack(pen, build, series);
      if (limit) pen.across(limit.of(build), themed("--ink"), DASHED);
    },
    describe: (bin) => seriesLines(series, bin, format),
  });
}

function causesPlot(build, most) {
  const series = CAUSES.map(([key, name, colour]) => ({ name, colour, values: fromHundredths(build.causes[key]) }));
  return timePlot(build, most, {
    title: "Share of each moment, by stage",
    height: 116,
    keys: seriesKeys(series),
    y: { ...linearAxis(1.16, percent), ticks: [0, 0.5, 1].map((share) => [share, percent(share)]) },
    draw(pen) {
      drawStack(pen, build, series);
      for (const { name, start, end } of build.stages) {
        const fits = pen.context.measureText(name).width + 4 < pen.left(end) - pen.left(start);
        if (fits) pen.label(name, pen.left((start + end) / 2), pen.top(1.1), "center");
      }
    },
    describe: (bin) => seriesLines(series, bin, roughPercent),
  });
}

const LAYERS = [["read", BLUE], ["written", ORANGE], ["skipped", LIME]];
const ACCESS_KEYS = LAYERS.toSpliced(2, 0, ["read and written", PURPLE]);

function cellBytes(layer, bin, row) {
  const [first, cells] = layer[bin] ?? [0, ""];
  const level = cells.charCodeAt(row - first) - "0".charCodeAt(0);
  return level > 0 ? 2 ** (level - 1) : 0;
}

// A cell takes the colour of its transfers, tinted by the share of its bytes that were skipped.
function accessPlot(build, most, role) {
  const files = build.files[role];
  const rowBytes = files.extent / report.rows;
  const cell = (bin, row) => LAYERS.map(([name]) => cellBytes(files[name], bin, row));
  const drawCell = (pen, bin, row) => {
    const [read, written, skipped] = cell(bin, row);
    const fill = (colour, opacity) => {
      pen.context.globalAlpha = opacity;
      pen.box(binStart(build, bin), binStart(build, bin + 1.5), row * rowBytes, (row + 1) * rowBytes, colour, 1.5);
    };
    if (read || written) fill(read && written ? PURPLE : read ? BLUE : ORANGE, 1);
    if (skipped) fill(LIME, skipped / (read + written + skipped));
  };
  return timePlot(build, most, {
    title: `Offset in the ${report.roles[role]} ${files.count === 1 ? "file" : `files (${files.count}, end to end)`}`,
    height: report.rows * (["text", "scratch"].includes(report.roles[role]) ? 2 : 1),
    y: linearAxis(most((it) => it.files[role].extent), bytes),
    draw(pen) {
      for (let bin = 0; bin < report.bins; bin++) {
        for (let row = 0; row < report.rows; row++) drawCell(pen, bin, row);
      }
      pen.context.globalAlpha = 1;
    },
    describe: (bin, offset) => [
      [`offset ${bytes(offset)}`],
      ...cell(bin, Math.floor(offset / rowBytes)).flatMap((size, layer) =>
        size ? [[`about ${bytes(size)} ${LAYERS[layer][0]}`, LAYERS[layer][1]]] : []),
    ],
  });
}

const throughputPlot = (build, most) =>
  stackPlot(build, most, {
    title: "Throughput",
    format: rate,
    seriesOf: (it) => [
      { name: "read", colour: BLUE, values: it.read_rate },
      { name: "written", colour: ORANGE, values: it.write_rate },
    ],
  });

const queuePlot = (build, most) =>
  stackPlot(build, most, {
    title: "Queue depth, in requests",
    format: count,
    limit: { name: "--queue-depth", of: (it) => it.setup.queue_depth * Math.max(1, it.setup.devices.length) },
    seriesOf: (it) => [{ name: "in the device", colour: TEAL, values: fromHundredths(it.in_device) }],
  });

// Apart from the queue's plot, since a backlog can be hundreds of times as deep.
const backlogPlot = (build, most) =>
  stackPlot(build, most, {
    title: "Backlog, in requests",
    format: count,
    seriesOf: (it) => [{ name: "waiting for a place in the queue", colour: PURPLE, values: fromHundredths(it.queued) }],
  });

function lanesPlot(build, most) {
  const colour = (code) => ACTIVITY_COLOURS[code] ?? GREY;
  const lanes = build.lanes.toReversed().map(({ first, last, activities }) => ({
    name: first === last ? `worker ${first}` : `${first}–${last}`,
    series: activities.map((values, code) =>
      ({ name: report.activities[code], colour: colour(code), values: fromHundredths(values) })),
  }));
  const shares = build.activity_shares;
  return timePlot(build, most, {
    title: "Share of each worker's time",
    height: lanes.length * Math.max(16, Math.min(64, Math.floor(320 / lanes.length))),
    keys: [
      ...shares.flatMap((share, code) => (share > 0 ? [[`${report.activities[code]} ${roughPercent(share)}`, colour(code)]] : [])),
      [`blank: no task ${roughPercent(Math.max(0, 1 - sum(shares)))}`],
    ],
    y: { ...linearAxis(lanes.length, count), ticks: [] },
    draw: (pen) => lanes.forEach((lane, index) => {
      pen.box(0, build.seconds, index, index + 0.9, themed("--page"));
      drawStack(pen, build, lane.series, index, 0.9);
      pen.label(lane.name, MARGIN.left - 8, pen.top(index + 0.45), "right");
    }),
    describe: (bin, y) => [[lanes[Math.floor(y)].name], ...seriesLines(lanes[Math.floor(y)].series, bin, roughPercent)],
  });
}

const LATENCY_COLOURS = { queueing: PURPLE, device: TEAL, consumer: ORANGE };
const percentile = (nines) => `${Number((100 - 100 * 10 ** -nines).toFixed(Math.max(0, Math.ceil(nines) - 1)))}%`;

const latenciesOf = (build, direction) =>
  report.latency_parts
    .map((part, index) => ({ ...build.latencies[index], direction: part.split(".")[0], name: part.split(".")[1] }))
    .filter((it) => it.direction === direction && it.count > 0);

function latencyPlot(build, most, direction) {
  const parts = latenciesOf(build, direction);
  const steps = most((it) => largest(it.latencies.map(({ curve }) => curve.length - 1)));
  const nines = Math.max(1, steps / report.steps_per_nine);
  const ticks = [Math.log10(2), ...Array.from({ length: Math.floor(nines) }, (_, i) => i + 1)];
  return plot({
    title: `${whole(parts[0].count)} ${direction}s: latency by percentile`,
    height: 170,
    keys: parts.map(({ name }) => [name, LATENCY_COLOURS[name]]),
    x: { ...linearAxis(nines, count), ticks: ticks.map((it) => [it, percentile(it)]) },
    y: logAxis(1e-7, most((it) => largest(it.latencies.flatMap(({ table }) => table))) / 1e9, time),
    draw(pen) {
      for (const { name, curve } of parts) {
        const points = curve.map((value, step) => [step / report.steps_per_nine, value / 1e9]);
        pen.line(points.length > 1 ? points : [points[0], [0.1, points[0][1]]], LATENCY_COLOURS[name]);
      }
    },
    describe(x) {
      const step = Math.round(x * report.steps_per_nine);
      const lines = parts.map(({ name, curve }) => [`${name}: ${time(curve[step] / 1e9)}`, LATENCY_COLOURS[name]]);
      return step < parts[0].curve.length && [[`${percentile(step / report.steps_per_nine)} took at most`], ...lines];
    },
  });
}

const PASS_MEASURES = [
  { name: "active leaves", format: count, log: true, of: (it) => ratio(it.active_leaves, it.passes) },
  { name: "elastic range, in symbols", format: count, log: true, of: (it) => ratio(it.range, it.ranged_passes) },
  { name: "sharing factor", format: factor, of: (it) => ratio(it.unshared, it.read) },
  { name: "skipped share", format: percent, top: 1, of: (it) => ratio(it.skipped, it.skipped + it.read) },
];

function describePasses(group, first) {
  const which = group.passes > 1 ? `passes ${first}–${first + group.passes - 1}, from` : `pass ${first}:`;
  const level = group.level > 0 ? `, level ${group.level}` : "";
  return [
    [`${which} ${report.purposes[group.purpose]}${level}`, paletteColour(group.purpose)],
    [`at ${time(group.started_seconds)} for ${time(group.seconds)}`],
    [`${digits(group.trees / group.passes)} trees, ${bytes(group.read)} read`],
    ...PASS_MEASURES.map(({ name, format, of }) => [`${name}: ${format(of(group))}`]),
  ];
}

function passPlot(build, most, { name, format, log, top, of }) {
  const width = build.passes_per_group;
  const highest = top ?? most((it) => largest(it.pass_groups.map(of)));
  const x = linearAxis(most((it) => it.pass_count), count, { ticks: 6, leastStep: 1 });
  const numbers = x.ticks.map(([value]) => Math.max(1, Math.round(value)));
  return plot({
    title: `${name[0].toUpperCase()}${name.slice(1)}, by pass${log ? " (log scale)" : ""}`,
    height: 120,
    x: { ...x, ticks: [...new Set(numbers)].map((number) => [number - 0.5, whole(number)]) },
    y: log ? logAxis(1, highest, format) : linearAxis(highest, format, { roundUp: true }),
    draw(pen) {
      const gap = pen.left(width) - pen.left(0) > 4 ? width * 0.1 : 0;
      build.pass_groups.forEach((group, index) => {
        const [start, end] = [index * width + gap, index * width + group.passes - gap];
        if (group.level > 0) pen.box(index * width, index * width + group.passes, 0, pen.y.value(1), SHADE);
        if (of(group) > 0) pen.box(start, end, 0, of(group), paletteColour(group.purpose), 1);
      });
    },
    describe(pass) {
      const index = Math.floor(pass / width);
      return index < build.pass_groups.length && describePasses(build.pass_groups[index], index * width + 1);
    },
  });
}

function memoryPlot(build, most) {
  const seriesOf = (it) => {
    let peak = 0;
    return [{ name: "peak so far, measured after each pass", colour: SKY, values: it.peak_memory.map((seen) => (peak = Math.max(peak, seen))) }];
  };
  const limit = { name: "--memory", of: (it) => it.setup.memory };
  return stackPlot(build, most, { title: "Peak resident set", format: bytes, seriesOf, limit });
}
