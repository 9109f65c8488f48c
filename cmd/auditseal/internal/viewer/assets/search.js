// The search page. It reads only when the view changes, since every read is recorded.
import { follow, getPage, news } from './api.js';
import { prunedNotice, watchProgress } from './archive.js';
import { fill, h } from './dom.js';
import { firstEvent, noAccess, noMatch } from './empty.js';
import { zoomOut } from './histogram.js';
import { icon } from './icons.js';
import { overview } from './overview.js';
import { recordPanel } from './record.js';
import { pageSize, table } from './table.js';
import { syntax, toolbar } from './toolbar.js';
import { asksForOwnRecords, change, currentView, selectionOf, urlOf } from './view.js';
import { notice, showFailure, skeleton } from './widgets.js';

const notOwn = 'action!=auditseal.*';

export function searchPage(caller, leaving) {
  // Revealing is not in the URL, so that opening a link never does it.
  let revealing = false, shown, running;
  const selection = () => ({ ...selectionOf(currentView()), reveal: revealing });
  const bar = toolbar(caller, selection, run);
  if (!caller.may('read')) return { element: h('div.search', caller.may('export') && bar.element, noAccess(caller)), show: bar.show };

  const counts = overview(caller, leaving), records = table(caller), panel = recordPanel(caller, leaving, records.step);
  const notices = h('div.notices'), liveNotice = h('div.notices'), archiveNotice = h('div.notices'), options = h('div.options'), instead = h('div', skeleton(12)), whole = h('div');
  const results = h('div.results', counts.summary, counts.tops, h('section.card.list', options, records.element, instead));
  const element = h('div.search', h('div.work', bar.element, liveNotice, archiveNotice, notices, whole, results), panel.element);
  records.element.hidden = true;

  function showOptions(view) {
    const toggleReveal = () => {
      revealing = !revealing;
      run();
      panel.show(currentView().record, revealing);
    };
    const reads = h('button.link.reads', { onclick: () => change({ reads: view.reads ? '' : '1' }) }, view.reads ? 'Hide them' : 'Show them');
    fill(options,
      h('span', caller.tenant && !asksForOwnRecords(view) && [`Reads of this log and sign-ins to it are ${view.reads ? 'included' : 'hidden'}. `, reads]),
      caller.may('reveal') && h('button.link.reveal', { onclick: toggleReveal }, icon(revealing ? 'unlock' : 'lock'), revealing ? 'Hide protected values' : 'Reveal protected values'));
  }

  function showLiveState(state) {
    if (state === 'ended') news.dispatchEvent(new Event('suspicion'));
    element.dataset.live = state;
    fill(liveNotice, state === 'reconnecting' && notice('warn', 'The connection was lost. Reconnecting, and no record will be skipped.'),
      state === 'ended' && notice('warn', 'Following has stopped. ', h('button.link', { onclick: run }, 'Start again')));
  }

  function showList(hasRecords, view) {
    records.element.hidden = !hasRecords;
    results.classList.toggle('nothing', !hasRecords);
    fill(instead, !hasRecords && noMatch(view));
  }

  function showNotices(...answers) {
    const behind = new Map(answers.flatMap((answer) => answer.behind ?? []).map(({ log, message }) => [log, message]));
    const pruned = new Map(answers.flatMap((answer) => answer.pruned ?? []).map((each) => [each.log, each]));
    fill(notices, answers.some(({ damaged }) => damaged) && notice('bad', 'Some records could not be read or failed verification, so these results are incomplete or may be wrong.'),
      [...pruned.values()].map((each) => prunedNotice(each, run)),
      (answers[0].hints ?? []).map((hint) => notice('warn', 'Hint: ', hint)),
      [...behind].map(([log, message]) => notice('plain', h('code', log), ': ', message)));
  }

  /** A log that has only its own records is empty. A search that finds nothing is not recorded. */
  async function isEmpty(view, page, signal) {
    if (view.q || view.since || view.until || view.reads || view.live || page.damaged || page.behind.length || page.pruned.length || page.entries.some(({ isSystem }) => !isSystem)) return false;
    return !page.next || !await hasEvents(signal);
  }
  const hasEvents = async (signal) => (await getPage({ q: notOwn, limit: 1 }, signal)).entries.length > 0;

  async function awaitFirstEvent(signal) {
    results.hidden = true;
    fill(whole, firstEvent(caller));
    const arrived = () => signal.aborted || run();
    await follow({ q: notOwn }, signal, arrived, showLiveState);
    if (await hasEvents(signal)) arrived();
  }

  async function load(search, progress) {
    const { view, selection: asked, signal } = search;
    const first = () => getPage({ ...asked, limit: pageSize, order: view.order === 'asc' && !view.live ? 'asc' : 'desc' }, signal);
    const waiting = [];
    let onEntry = (entry) => waiting.push(entry);
    if (view.live) await follow({ ...asked, archive: '' }, signal, (entry) => onEntry(entry), showLiveState);
    const counting = view.live ? null : counts.load({ ...asked, progress }, view, signal);
    counting?.catch(() => {}); // it is awaited below, unless the page fails first
    const page = await first();
    if (await isEmpty(view, page, signal)) return counting.then(() => awaitFirstEvent(signal));
    results.hidden = false;
    fill(whole);
    records.show(page, search);
    showList(page.entries.length > 0, view);
    if (counting) return showNotices(page, await counting);

    // The stream began before the page, and the counts end with it, so each record counts once.
    const newest = page.entries.map((entry) => entry.text('recorded_at')).sort().at(-1);
    if (newest) showNotices(page, await counts.load({ ...asked, recorded_until: newest, progress }, view, signal));
    else {
      counts.clear(view);
      showNotices(page);
    }
    onEntry = (entry) => {
      if (page.entries.some(({ log, seq }) => log === entry.log && Number(seq) >= Number(entry.seq))) return;
      showList(true, view);
      records.add(entry);
      counts.add(entry);
    };
    waiting.forEach(onEntry);
  }

  async function run() {
    running?.abort();
    running = new AbortController();
    const view = currentView(), signal = AbortSignal.any([leaving, running.signal]);
    bar.show(view);
    showOptions(view);
    showLiveState('');
    fill(notices);
    element.ariaBusy = 'true';
    scrollTo(0, 0);
    const progress = (view.q || view.since || view.until || view.archive) && Math.random().toString(36).slice(2);
    const stopWatching = progress && watchProgress(archiveNotice, progress, signal);
    try {
      await load({ view, selection: selection(), signal }, progress);
    } catch (error) {
      if (signal.aborted) return;
      running.abort();
      showLiveState('');
      results.hidden = true; // what is there belongs to another search
      fill(whole, error.message.startsWith('Term ') && h('section.syntax', syntax()));
      if (['INVALID_REQUEST', 'ACCESS_DENIED'].includes(error.code)) bar.explain(error.message);
      else showFailure(whole, 'The search failed', error, run);
      element.ariaBusy = 'false';
    } finally {
      if (stopWatching) stopWatching();
    }
    if (!signal.aborted) element.ariaBusy = 'false';
  }

  return {
    element,
    keys: { ...bar.keys, j: () => records.step(1), k: () => records.step(-1), '-': () => zoomOut(currentView()), Escape: () => change({ record: '' }) },
    show(view) {
      const search = urlOf({ ...view, record: '' });
      if (search !== shown) run();
      shown = search;
      element.classList.toggle('with-record', Boolean(view.record));
      records.select(view.record);
      panel.show(view.record, revealing);
    },
  };
}
