// What the search page shows of the archive: the offer to search it, and the progress of doing so.
import { call } from './api.js';
import { fill, h } from './dom.js';
import { change } from './view.js';
import { notice } from './widgets.js';

const pollInterval = 700;

/**
 * Returns the notice for pruned records that a search left out.
 * @param {{log: string, message: string, archive?: string}} pruned
 * @param {() => void} retry
 */
export function prunedNotice({ log, message, archive }, retry) {
  const action = {
    not_asked: h('button.link.search-archive', { onclick: () => change({ archive: 'include', live: '' }) }, 'Search the archive too'),
    unreadable: h('button.link', { onclick: retry }, 'Try again'),
  }[archive];
  return notice(archive === 'unreadable' ? 'warn' : 'plain', h('code', log), ': ', message, action && ['. ', action]);
}

/**
 * Shows in element how far the named search has read the archive, until the returned function is
 * called. Cancelling changes the view, which closes the search's requests.
 * @param {HTMLElement} element
 * @param {string} name the search's parameter progress
 * @param {AbortSignal} signal
 * @returns {() => void}
 */
export function watchProgress(element, name, signal) {
  const bar = h('progress', { max: 100, 'aria-label': 'Searching the archive' });
  const shown = notice('plain', 'Searching the archive… ', bar, ' ', h('button.link.cancel', { onclick: () => change({ archive: 'skip' }) }, 'Cancel'));
  let stopped = false;
  const poll = async () => {
    const answer = await call(`progress/${name}`, {}, { signal }).catch(() => null); // the search itself reports a failure
    if (stopped) return;
    if (answer?.reading_archive) {
      bar.value = answer.percent;
      if (!shown.isConnected) fill(element, shown);
    }
    timer = setTimeout(poll, pollInterval);
  };
  let timer = setTimeout(poll, pollInterval);
  return () => {
    stopped = true;
    clearTimeout(timer);
    shown.remove();
  };
}
