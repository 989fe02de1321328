// The panel and the words over the view. Every name from the data is set as text, and never as markup.

const NEAR_THE_END = 400; // pixels of a list that are left when more rows are asked for

function element(tag, className = "", text = "") {
  return Object.assign(document.createElement(tag), { className, textContent: text });
}

function swatch(color, className = "") {
  const mark = element("i", className);
  mark.style.background = color;
  return mark;
}

function showTitle(lines) {
  document.getElementById("title").replaceChildren(...lines.map((line) => element("div", "", line)));
}

function showLegend({ entries, notes }) {
  const rows = entries.map(({ text, color, mark }) => {
    const row = element("div", color ? "entry" : "", text);
    row.prepend(swatch(color, mark));
    return row;
  });
  document.getElementById("legend").replaceChildren(...rows, ...notes.map((note) => element("div", "note", note)));
}

function showKeys(keys) {
  const table = document.getElementById("keys");
  table.hidden = keys.length === 0;
  table.replaceChildren(...keys.flatMap(([key, meaning]) => [element("b", "", key), element("span", "", meaning)]));
}

function showMessage(message, hint) {
  const line = document.getElementById("message");
  line.textContent = message || hint;
  line.classList.toggle("said", Boolean(message));
}

/** Shows the rows of widgets that ui/panel.py lays out, and passes their actions to `act`. */
class Panel {
  constructor(act) {
    this.act = act;
    this.list = document.getElementById("list");
    this.list.onscroll = () => this.askForMore();
  }

  showTop(rows) {
    this.showRows(document.getElementById("top"), rows);
  }

  showList({ controls, rows, subject, has_more }) {
    if (subject !== this.subject) this.list.scrollTop = 0;
    this.subject = subject;
    this.hasMore = has_more;
    this.showRows(document.getElementById("tab"), controls);
    this.showRows(this.list, rows);
    this.askForMore();
  }

  askForMore() {
    const { scrollHeight, scrollTop, clientHeight } = this.list;
    if (!this.hasMore || scrollHeight - scrollTop - clientHeight > NEAR_THE_END) return;
    this.hasMore = false;
    this.act("more");
  }

  /** Replace only the rows that changed, so that a field keeps its caret and a button can be clicked meanwhile. */
  showRows(parent, rows) {
    const identities = rows.map((row) => JSON.stringify(row, this.withoutSearchText));
    const wanted = new Set(identities);
    for (const old of [...parent.children]) {
      if (!wanted.has(old.identity)) old.remove();
    }
    rows.forEach((row, index) => {
      const present = parent.children[index] ?? null;
      if (present?.identity === identities[index]) return;
      parent.insertBefore(Object.assign(this.rowOf(row), { identity: identities[index] }), present);
    });
    while (parent.children.length > rows.length) parent.lastChild.remove();
  }

  /** A search field is ahead of the server while the user types, so its text is no part of its row's identity. */
  withoutSearchText(_, value) {
    return value?.kind === "search" ? { ...value, text: "" } : value;
  }

  rowOf(widgets) {
    const row = element("div", `row of-${widgets[0].kind}`);
    for (const widget of widgets) {
      const isTyped = widget.kind === "field" || widget.kind === "search";
      const cell = isTyped ? this.fieldOf(widget) : this.cellOf(widget);
      cell.className = `cell ${widget.kind}${widget.is_on ? " on" : ""}`;
      cell.style.flexGrow = widget.share;
      row.append(cell);
    }
    return row;
  }

  cellOf({ text, action, detail, color }) {
    const cell = element(action.length ? "button" : "div");
    cell.title = `${text} ${detail}`.trim();
    if (color) cell.append(swatch(color));
    cell.append(element("span", "", text));
    if (detail) cell.append(element("small", "", detail));
    if (action.length) cell.onclick = () => this.act(...action);
    return cell;
  }

  fieldOf({ kind, text, action, detail }) {
    const field = Object.assign(element("input"), { value: text, placeholder: detail, spellcheck: false });
    if (kind === "search") field.oninput = () => this.act(...action, field.value);
    field.onkeydown = (event) => {
      event.stopPropagation();
      if (event.key === "Enter") this.act(...action, field.value);
      if (event.key === "Enter" || event.key === "Escape") document.getElementById("stage").focus();
    };
    return field;
  }
}
