// Reads {transformations, answers} from stdin, and prints the frames that the panel would be given.
// `answers` maps each query's refId to InfluxDB's series, which become frames as in the data source's table format.
const { JSDOM } = require("jsdom");
const { window } = new JSDOM("", { url: "http://localhost/" });
Object.assign(globalThis, { window, document: window.document, localStorage: window.localStorage });
globalThis.navigator ??= window.navigator;

const grafana = require("@grafana/data");
const { lastValueFrom } = require("rxjs");

grafana.standardTransformersRegistry.setInit(() => {
  const unique = new Map(Object.values(grafana.standardTransformers).map((one) => [one.id, one]));
  return [...unique.values()].map((one) => ({ id: one.id, name: one.name, transformation: one, editor: () => null }));
});

function frame(refId, series) {
  const rows = series.flatMap((one) => one.values.map((values) => ({ tags: one.tags ?? {}, values })));
  const column = (name, values) => ({ name, values, type: values.some((v) => typeof v === "string") ? "string" : "number" });
  const fields = [
    { name: "Time", type: "time", values: rows.map((row) => row.values[0]) },
    ...Object.keys(rows[0].tags).map((tag) => column(tag, rows.map((row) => row.tags[tag]))),
    ...series[0].columns.slice(1).map((name, index) => column(name, rows.map((row) => row.values[index + 1]))),
  ];
  return grafana.toDataFrame({ refId, name: series[0].name, fields });
}

const { transformations, answers } = JSON.parse(require("fs").readFileSync(0, "utf8"));
const frames = Object.entries(answers).map(([refId, series]) => frame(refId, series));
lastValueFrom(grafana.transformDataFrame(transformations, frames)).then((result) => {
  const shown = result.map((one) => one.fields.map((field) => [grafana.getFieldDisplayName(field, one, result), field.type, field.values]));
  process.stdout.write(JSON.stringify(shown), () => process.exit(0));
});
