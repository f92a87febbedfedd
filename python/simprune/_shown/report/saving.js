// The runs as a CSV file. Each system's row opens with cells that the study has written.

function runsAsCsv() {
  const { header, openings, width } = data.toSave, values = unpacked(data.toSave.values), lines = [header];
  const cell = (value) => (Number.isFinite(value) ? String(value) : Number.isNaN(value) ? "" : value > 0 ? "inf" : "-inf");
  let at = 0;
  everyone.filter((system) => data.replications[system]).forEach((system, position) => {
    for (let run = 0; run < data.replications[system]; run++) {
      lines.push(`${openings[position]},${run},${Array.from(values.subarray(at, (at += width)), cell).join(",")}\n`);
    }
  });
  // Excel needs the mark to read UTF-8; other programs can trip on it, so ASCII goes without.
  const mark = [header, ...openings].some((text) => /[^\0-\x7f]/.test(text)) ? "\ufeff" : "";
  return new Blob([mark, lines.join("")], { type: "text/csv" });
}

function offerRuns() {
  say("save-note", data.toSave.note);
  byId("save").hidden = !data.toSave.values;
  byId("save").onclick = () => element("a", { href: URL.createObjectURL(runsAsCsv()), download: "runs.csv" }).click();
}
