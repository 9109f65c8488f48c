// The records, as a window of pages that slides with the scrolling, so that any number can be walked through.
import { getPage } from './api.js';
import { clip, fill, h } from './dom.js';
import { number } from './format.js';
import { icon } from './icons.js';
import { brief } from './value.js';
import { change, currentView, urlOf } from './view.js';
import { isPlainClick, outcomeBadge } from './widgets.js';

export const pageSize = 100;
const mostPages = 5, mostLive = 500;

/** The view of one record, with the search around it. */
const around = (key) => ({ ...currentView(), record: key });

function row(entry, revealed) {
  const cell = (name) => h(`td.${name}`, { title: clip(entry.text(name), 500) }, brief(entry.log, entry.get(name), revealed));
  // The log's own records have no resource, and say in their detail what they are about.
  const about = entry.isSystem && ['rule', 'name', 'sink', 'route'].map((name) => entry.text('detail', name)).find(Boolean);
  const ts = entry.text('ts');
  return h(`tr.is-${entry.outcome}${entry.unverified ? '.unverified' : ''}`, { 'data-key': entry.key },
    h('td.time', h('a', { href: urlOf(around(entry.key)), tabindex: -1, title: clip(ts, 40) }, h('span.muted', ts.slice(0, 10)), ' ', ts.slice(11, 19))),
    h('td.result', entry.unverified ? h('span.unverified-mark', { title: 'This record failed verification. It may have been altered or forged.' }, 'UNVERIFIED') : outcomeBadge(entry.outcome)), cell('principal'), cell('action'),
    about ? h('td.resource.muted', brief(entry.log, about)) : cell('resource'), cell('reason'), cell('tenant'));
}

export function table(caller) {
  const order = h('button.sort', { onclick: () => change({ order: currentView().order === 'asc' ? '' : 'asc', live: '' }) });
  const timeHead = h('th.time', order);
  const heads = ['Principal', 'Action', 'Resource', 'Reason', 'Tenant'].map((name) => h(`th.${name.toLowerCase()}`, name));
  const head = h('thead', h('tr', timeHead, h('th.result', 'Outcome'), heads));
  const grid = h(`table.records${caller.tenant === '*' ? '' : '.one-tenant'}`, { 'aria-label': 'Records' }, head);
  const edges = { before: h('div.edge'), after: h('div.edge') };
  // Each page has its body, and the cursors that lead on from its two ends.
  let pages = [], search, loading, selected = '';

  const rows = () => [...grid.querySelectorAll('tbody tr')];
  const open = (tr, replace) => change({ record: tr.dataset.key }, { replace });
  const body = (entries) => h('tbody', entries.map((entry) => row(entry, search.selection.reveal)));
  grid.addEventListener('click', (event) => {
    const tr = event.target.closest('tbody tr');
    if (!tr || !isPlainClick(event) || !getSelection().isCollapsed && tr.contains(getSelection().anchorNode)) return;
    event.preventDefault();
    tr.querySelector('a').focus({ preventScroll: true });
    open(tr, Boolean(selected));
  });
  grid.addEventListener('keydown', (event) => {
    const by = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (!by || !event.target.closest('tbody')) return;
    event.preventDefault();
    step(by);
  });

  /** Marks the open record. The table is one stop for Tab, and arrows move within it. */
  function mark() {
    const all = rows(), stop = all.find((tr) => tr.dataset.key === selected) ?? all[0];
    for (const tr of all) {
      tr.ariaCurrent = tr.dataset.key === selected ? 'true' : null;
      tr.querySelector('a').tabIndex = tr === stop ? 0 : -1;
    }
  }

  function step(by) {
    const all = rows(), at = all.findIndex((tr) => (selected ? tr.dataset.key === selected : tr.contains(document.activeElement)));
    const tr = at < 0 ? all.find((other) => other.getBoundingClientRect().top >= head.firstChild.firstChild.getBoundingClientRect().bottom - 1) : all[at + by];
    tr?.querySelector('a').focus({ preventScroll: true });
    tr?.scrollIntoView({ block: 'nearest' });
    if (tr && selected) open(tr, true);
  }

  /** Changes the rows, and leaves those on the screen where they are. */
  function steadily(alter) {
    const anchor = grid.getBoundingClientRect().top < 0 && rows().find((tr) => tr.getBoundingClientRect().top > 0);
    const top = anchor && anchor.getBoundingClientRect().top;
    alter();
    mark();
    showEdges();
    if (anchor?.isConnected) scrollBy(0, anchor.getBoundingClientRect().top - top);
  }

  const cursorAt = (side) => pages.at(side === 'after' ? -1 : 0)?.[side];

  function showEdges() {
    for (const [side, edge] of Object.entries(edges)) {
      fill(edge, cursorAt(side) && !search.view.live && h('button.link', { onclick: () => extend(side) }, 'Load more'));
      nearing.unobserve(edge);
      nearing.observe(edge); // which reports it again, if it is still near
    }
    if (search.view.live && pages.at(-1)?.more) fill(edges.after, `These are the newest ${number(rows().length)}. Turn off Live to go further back.`);
    else if (!cursorAt('after') && rows().length >= pageSize) fill(edges.after, 'No more records');
  }

  async function extend(side) {
    const { selection, view, signal } = search, forward = side === 'after', cursor = cursorAt(side);
    if (!cursor || loading === signal || view.live || signal.aborted) return;
    loading = signal;
    fill(edges[side], 'Loading…');
    try {
      const page = await getPage({ ...selection, limit: pageSize, cursor, order: (view.order === 'asc') === forward ? 'asc' : 'desc' }, signal);
      steadily(() => {
        if (forward) {
          pages.push({ body: body(page.entries), before: page.previous ?? cursor, after: page.next });
          grid.append(pages.at(-1).body);
        } else {
          pages.unshift({ body: body(page.entries.reverse()), before: page.next, after: page.previous ?? cursor });
          head.after(pages[0].body);
        }
        if (pages.length > mostPages) (forward ? pages.shift() : pages.pop()).body.remove();
      });
    } catch (error) {
      if (!signal.aborted) fill(edges[side], error.message, ' ', h('button.link', { onclick: () => extend(side) }, 'Try again'));
    }
    if (loading === signal) loading = null;
  }
  const nearing = new IntersectionObserver((seen) => {
    for (const { target, isIntersecting } of seen) if (isIntersecting) extend(target === edges.after ? 'after' : 'before');
  }, { rootMargin: '1200px' });

  let arrivals = [];
  function showArrivals() {
    const [page] = pages, fresh = arrivals.splice(0).slice(-mostLive).reverse().map((entry) => row(entry, search.selection.reveal));
    steadily(() => {
      for (const tr of fresh) tr.classList.add('fresh');
      page.body.prepend(...fresh);
      for (; page.body.rows.length > mostLive; page.more = true) page.body.lastChild.remove();
    });
  }

  return {
    element: h('div', edges.before, grid, edges.after),
    step,
    /** Starts over with the first page of a search, which has a selection, a view and a signal. */
    show(page, given) {
      for (const old of pages) old.body.remove();
      [search, arrivals] = [given, []];
      pages = [{ body: body(page.entries), after: page.next, more: Boolean(page.next) }];
      grid.append(pages[0].body);
      const ascending = search.view.order === 'asc';
      fill(order, 'Time, UTC', icon(ascending ? 'up' : 'down'));
      order.title = `${ascending ? 'Oldest' : 'Newest'} first, in the order of recording`;
      timeHead.ariaSort = ascending ? 'ascending' : 'descending';
      mark();
      showEdges();
    },
    add(entry) {
      if (arrivals.push(entry) === 1) setTimeout(showArrivals, 100);
    },
    select(key) {
      const closed = !key && rows().find((tr) => tr.dataset.key === selected);
      selected = key;
      mark();
      if (closed) closed.querySelector('a').focus({ preventScroll: true });
    },
  };
}
