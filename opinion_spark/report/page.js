// The report's controls: search and sort, the number of targets, and the editor. Users' text is only ever set as text.

/**
 * @typedef {{name: string, cell: string, rank: number | null, group: string | null, cost: number,
 *     least: number | null, most: number | null}} Candidate
 * @typedef {{candidates: Candidate[], tableau: string, decimals: number, mean: number, meanPerLift: number,
 *     meanDecimals: number, budget: number | null, included: number, file: string,
 *     adoption: {start: string, end: string, limits: string}}} Model
 * @typedef {{targets: number, text: string, x: number, y: number}} Step
 * @typedef {{out: number, into: number, change: number}} Swap
 */

/** @type {{model: Model | null, steps: Step[]}} */
const page = JSON.parse(element("page-data").textContent ?? "");
const MOST_OFFERED = 40;
const MOST_EXPLAINED = 3;

/** @param {string} id */
function element(id) {
  return /** @type {HTMLInputElement} */ (document.getElementById(id));
}

/** @param {ParentNode} parent @param {string} selector */
function part(parent, selector) {
  return /** @type {HTMLInputElement} */ (parent.querySelector(selector));
}

/** A copy of a template's row or paragraph. @param {string} id */
function copyOf(id) {
  const template = /** @type {HTMLTemplateElement} */ (document.getElementById(id));
  return /** @type {HTMLElement} */ (template.content.children[0].cloneNode(true));
}

/** Whether the text has every word, whatever the case and the accents. @param {string} text @param {string} words */
function matches(text, words) {
  const [whole, wanted] = [text, words].map((each) => each.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase());
  return wanted.split(/\s+/).every((word) => whole.includes(word));
}

/** @param {number} value @param {number} most @param {number} least */
function digits(value, most, least = most) {
  return value.toLocaleString("en-US", { minimumFractionDigits: least, maximumFractionDigits: most });
}

/**
 * A list of candidates, solved. The tableau is [[G, y], [c, 0]], and a pivot on a candidate puts it on the list or
 * takes it off. The corner is then minus the lift, and the last row and column give every gain and loss.
 */
class SolvedList {
  /** @param {Model} model @param {Float64Array} tableau @param {number[]} targets */
  constructor(model, tableau, targets) {
    this.candidates = model.candidates;
    this.last = model.candidates.length;
    this.entries = tableau.slice();
    this.targets = targets;
    for (const target of targets) this.pivot(target);
    this.lift = 0 - this.at(this.last, this.last);
    this.cost = targets.reduce((sum, target) => sum + this.candidates[target].cost, 0);
    // Costs such as 0.1 do not add up exactly.
    this.moneyLeft = (model.budget ?? Infinity) * (1 + 1e-12) - this.cost;
    /** @type {Map<string | null, number>} */
    this.counts = new Map();
    for (const target of targets) this.counts.set(this.candidates[target].group, this.inGroupOf(target) + 1);
  }

  /** @param {number} row @param {number} column */
  at(row, column) {
    return this.entries[row * (this.last + 1) + column];
  }

  /** @param {number} p */
  pivot(p) {
    const [entries, size, pivot] = [this.entries, this.last + 1, this.at(p, p)];
    for (let i = 0; i < size; i++) {
      if (i === p) continue;
      const factor = entries[i * size + p] / pivot;
      for (let j = 0; j < size; j++) entries[i * size + j] -= factor * entries[p * size + j];
      entries[i * size + p] = factor;
    }
    for (let j = 0; j < size; j++) entries[p * size + j] /= -pivot;
    entries[p * size + p] = 1 / pivot;
  }

  /** The gain of a candidate, or minus the loss of a target. @param {number} j */
  change(j) {
    return (this.at(this.last, j) * this.at(j, this.last)) / this.at(j, j);
  }

  /** @param {number} j */
  inGroupOf(j) {
    return this.counts.get(this.candidates[j].group) ?? 0;
  }

  /** What keeps a candidate from being added. @param {number} j */
  obstacle(j) {
    const { cost, most } = this.candidates[j];
    if (cost > this.moneyLeft) return "does not fit the budget";
    return this.inGroupOf(j) >= (most ?? Infinity) ? "is in a group that is full" : "";
  }

  /** The limits that the list breaks. */
  faults() {
    const faults = this.candidates.flatMap(({ group, least, most }, j) => {
      if (this.inGroupOf(j) < (least ?? 0)) return `The group ${group} needs at least ${least}.`;
      return this.inGroupOf(j) > (most ?? Infinity) ? `The group ${group} may have at most ${most}.` : [];
    });
    if (this.moneyLeft < 0) faults.unshift(`The list is ${digits(-this.moneyLeft, 2, 0)} over the budget.`);
    return [...new Set(faults)];
  }

  /** @param {number} out @param {number} into */
  maySwap(out, into) {
    const [leaving, coming] = [this.candidates[out], this.candidates[into]];
    const hasRoom = this.inGroupOf(out) > (leaving.least ?? 0) && this.inGroupOf(into) < (coming.most ?? Infinity);
    return coming.cost <= leaving.cost + Math.max(this.moneyLeft, 0) && (leaving.group === coming.group || hasRoom);
  }

  /** The best exchange that the limits allow. @param {number[]} leaving @param {number[]} coming */
  bestSwap(leaving, coming) {
    /** @type {Swap | null} */
    let best = null;
    for (const out of leaving) {
      /** @type {(i: number, j: number) => number} */
      const without = (i, j) => this.at(i, j) - (this.at(i, out) * this.at(out, j)) / this.at(out, out);
      for (const into of coming.filter((each) => this.maySwap(out, each))) {
        const change = this.change(out) + (without(this.last, into) * without(into, this.last)) / without(into, into);
        if (best === null || change > best.change) best = { out, into, change };
      }
    }
    return best;
  }
}

class Editor {
  /** @param {Model} model */
  constructor(model) {
    this.model = model;
    this.tableau = new Float64Array(Uint8Array.from(atob(model.tableau), (byte) => byte.charCodeAt(0)).buffer);
    this.everybody = [...model.candidates.keys()];
    this.original = this.solved(this.everybody.filter((j) => model.candidates[j].rank !== null));
    this.list = this.original;
    // A target that was unticked keeps its row, and is offered as nobody's replacement.
    this.rows = this.original.targets;
    element("find-candidate").oninput = () => this.showOffers();
    element("reset").onclick = () => this.keepFirst(Infinity);
    element("download").onclick = () => this.download();
    this.show();
  }

  /** @param {number[]} targets */
  solved(targets) {
    return new SolvedList(this.model, this.tableau, targets);
  }

  /** @param {number} value */
  figure(value) {
    return digits(Math.abs(value), this.model.decimals);
  }

  /** @param {number} value */
  signed(value) {
    return `${value < 0 && /[1-9]/.test(this.figure(value)) ? "−" : "+"}${this.figure(value)}`;
  }

  /** @param {number} count */
  keepFirst(count) {
    this.rows = this.original.targets;
    this.list = this.solved(this.rows.filter((j) => (this.model.candidates[j].rank ?? 0) <= count));
    this.show();
  }

  /** Each goes on the list, or off it. A newcomer's row follows the first one's. @param {number[]} toggled */
  toggle(...toggled) {
    const added = toggled.filter((j) => !this.rows.includes(j));
    const place = this.rows.indexOf(toggled[0]) + 1 || this.rows.length;
    this.rows = [...this.rows.slice(0, place), ...added, ...this.rows.slice(place)];
    this.list = this.solved(this.rows.filter((j) => this.list.targets.includes(j) !== toggled.includes(j)));
    this.show();
  }

  /** @param {string} template @param {number} j */
  rowFor(template, j) {
    const row = copyOf(template);
    const { name, group, cost } = this.model.candidates[j];
    part(row, ".name").textContent = name;
    part(row, ".about").textContent = [group, element("spent") && `costs ${digits(cost, 2, 0)}`]
      .filter(Boolean)
      .join(" · ");
    return row;
  }

  /** @param {number} j @param {number[]} others */
  targetRow(j, others) {
    const [row, isOn] = [this.rowFor("target-row", j), this.list.targets.includes(j)];
    const [box, button] = [part(row, "input"), part(row, "button")];
    const swap = isOn ? this.list.bestSwap([j], others) : null;
    row.className = isOn ? (this.model.candidates[j].rank === null ? "added" : "") : "dropped";
    box.id = `target-${j}`;
    box.checked = isOn;
    box.onchange = () => {
      this.toggle(j);
      element(box.id).focus();
    };
    part(row, ".loss").textContent = isOn ? this.figure(this.list.change(j)) : "";
    button.hidden = swap === null;
    if (swap) {
      const { name } = this.model.candidates[swap.into];
      part(button, "bdi").textContent = name;
      part(row, ".change").textContent = this.signed(swap.change);
      button.ariaLabel = `Replace ${this.model.candidates[j].name} with ${name}`;
      button.onclick = () => {
        this.toggle(j, swap.into);
        element(`target-${swap.into}`).focus();
      };
    }
    return row;
  }

  others() {
    return this.everybody.filter((j) => !this.rows.includes(j));
  }

  showOffers() {
    const { list, model } = this;
    const words = element("find-candidate").value;
    const others = this.others();
    const found = others.filter((j) =>
      matches(`${model.candidates[j].name} ${model.candidates[j].group ?? ""}`, words),
    );
    found.sort((a, b) => Number(!!list.obstacle(a)) - Number(!!list.obstacle(b)) || list.change(b) - list.change(a));
    const rows = found.slice(0, MOST_OFFERED).map((j, place) => {
      const row = this.rowFor("offer-row", j);
      const button = part(row, "button");
      part(row, ".flag").textContent = list.obstacle(j);
      part(row, ".gain").textContent = this.figure(list.change(j));
      button.ariaLabel = `Add ${model.candidates[j].name}`;
      button.onclick = () => {
        this.toggle(j);
        (element("offers").querySelectorAll("button")[place] ?? element("find-candidate")).focus();
      };
      return row;
    });
    element("offers").replaceChildren(...rows);
    element("offered").textContent = `${rows.length} of ${others.length} shown`;
  }

  show() {
    const { list, model, original } = this;
    const [others, faults, count] = [this.others(), list.faults(), list.targets.length];
    const { start, end, limits } = model.adoption;
    element("edited").replaceChildren(...this.rows.map((j) => this.targetRow(j, others)));
    this.showOffers();
    element("count").textContent = String(count);
    element("lift").textContent = this.figure(list.lift);
    element("difference").textContent = this.signed(list.lift - original.lift);
    element("mean").textContent = digits(model.mean + model.meanPerLift * list.lift, model.meanDecimals);
    if (element("spent")) element("spent").textContent = digits(list.cost, 2, 0);
    element("faults").textContent = faults.join(" ");
    element("command").textContent = `${start}${count}${end}${faults.length ? "" : limits}`;
    element("adoption").hidden = element("download").disabled = count === 0;
    const isAsChosen = count === original.targets.length && list.targets.every((j) => original.targets.includes(j));
    element("editor").classList.toggle("is-edited", !isAsChosen);
  }

  download() {
    const lines = this.list.targets.map((j, place) => {
      const name = this.model.candidates[j].cell.replaceAll('"', '""');
      return `${place + 1},"${name}",${Math.abs(this.list.change(j)).toFixed(this.model.decimals)}\r\n`;
    });
    const link = document.createElement("a");
    link.href = URL.createObjectURL(new Blob(["\ufeffrank,name,loss\r\n", ...lines], { type: "text/csv" }));
    link.download = this.model.file;
    link.click();
  }

  /** Why each candidate with these words in its name is not on the list as it was chosen. @param {string} words */
  whyNot(words) {
    const { original, model } = this;
    const alone = this.solved([]);
    const free = original.targets.filter((j) => (model.candidates[j].rank ?? 0) > model.included);
    const found = this.everybody.filter(
      (j) => model.candidates[j].rank === null && matches(model.candidates[j].name, words),
    );
    return found.slice(0, MOST_EXPLAINED).map((j) => {
      const [note, swap, obstacle] = [copyOf("why-not"), original.bestSwap(free, [j]), original.obstacle(j)];
      const sentences = [
        `would add ${this.figure(original.change(j))} to the list's lift${obstacle && `, but ${obstacle}`}.`,
        `Alone, they would bring ${this.figure(alone.change(j))}.`,
        swap
          ? `The best swap, for ${model.candidates[swap.out].name}, would change the lift by ${this.signed(swap.change)}.`
          : "The limits let them replace no target.",
      ];
      part(note, "bdi").textContent = model.candidates[j].name;
      part(note, "span").textContent = sentences.join(" ");
      part(note, "button").onclick = () => {
        if (!this.list.targets.includes(j)) this.toggle(j);
        element(`target-${j}`).focus();
      };
      return note;
    });
  }
}

/** @param {Editor | null} editor */
function offerSearch(editor) {
  const rows = [.../** @type {NodeListOf<HTMLElement>} */ (document.querySelectorAll("table.list tbody tr"))];
  /** @param {HTMLElement} row */
  const nameIn = (row) => part(row, "bdi").textContent ?? "";
  /** @param {HTMLElement} row @param {string} label */
  const numberIn = (row, label) =>
    parseFloat(part(row, `[data-label="${label}"]`).textContent.replaceAll(",", "")) || 0;
  element("controls").oninput = () => {
    const [words, order, group] = [element("search").value.trim(), element("order").value, element("group")?.value];
    const sorted = [...rows];
    if (order === "name") sorted.sort((a, b) => nameIn(a).localeCompare(nameIn(b), undefined, { numeric: true }));
    else if (order !== "rank") sorted.sort((a, b) => numberIn(b, order) - numberIn(a, order));
    for (const row of rows) row.hidden = !matches(nameIn(row), words) || (!!group && row.dataset.group !== group);
    part(element("names"), "tbody").replaceChildren(...sorted);
    element("more")?.remove();
    const notes = words && editor ? editor.whyNot(words) : [];
    const isUnknown = !notes.length && !rows.some((row) => matches(nameIn(row), words));
    element("found").textContent = `${rows.filter((row) => !row.hidden).length} of ${rows.length} shown`;
    element("explanations").replaceChildren(...(isUnknown ? [copyOf("not-found")] : notes));
  };
}

/** @param {Editor | null} editor */
function offerLengths(editor) {
  const slider = element("length");
  const step = () => page.steps[slider.valueAsNumber];
  const show = () => {
    element("prefix").textContent = slider.ariaValueText = step().text;
    element("marker").setAttribute("x", `${step().x}%`);
    element("marker-dot").setAttribute("cy", `${step().y}%`);
  };
  slider.oninput = show;
  show();
  if (!editor) return;
  element("edit-prefix").onclick = () => {
    editor.keepFirst(step().targets);
    element("editing").focus();
  };
}

const editor = page.model && new Editor(page.model);
if (element("controls")) offerSearch(editor);
if (element("length")) offerLengths(editor);
document.body.classList.add("scripted");
