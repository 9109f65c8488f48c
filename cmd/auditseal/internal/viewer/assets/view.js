// The view is all that decides what is on the screen, and lives in the URL.
import { iso, lengthOf } from './format.js';

const fields = ['q', 'since', 'until', 'order', 'reads', 'live', 'archive', 'record'];

export function currentView() {
  const parameters = new URLSearchParams(location.search);
  const view = Object.fromEntries(fields.map((name) => [name, parameters.get(name) ?? '']));
  return { ...view, page: location.pathname.endsWith('/integrity') ? 'integrity' : 'search' };
}

export function urlOf(view) {
  const parameters = String(new URLSearchParams(fields.filter((name) => view[name]).map((name) => [name, view[name]])));
  return (view.page === 'integrity' ? './integrity' : './') + (parameters && `?${parameters.replaceAll('%3A', ':')}`);
}

export function go(view, { replace = false } = {}) {
  history[replace || urlOf(view) === urlOf(currentView()) ? 'replaceState' : 'pushState'](null, '', urlOf(view));
  dispatchEvent(new Event('viewchange'));
}

export const change = (changes, options) => go({ ...currentView(), ...('since' in changes && { archive: '' }), ...changes }, options);

/** A link that shows the same period tomorrow. */
export function permalink() {
  const view = currentView(), now = Date.now();
  const pin = (bound) => (lengthOf(bound) < now ? iso(now - lengthOf(bound)) : bound);
  const pinned = { ...view, since: pin(view.since), until: pin(view.until || (lengthOf(view.since) ? '0s' : '')) };
  return new URL(urlOf(view.live ? view : pinned), location.href).href;
}

// Reading is recorded, so without this an investigator would mostly find their own footsteps.
const withoutReads = 'action!=auditseal.records.read,auditseal.session.*';
const piecesOf = (terms) => terms.match(/(?:[^\s"]|"(?:[^"\\]|\\[^])*")+/g) ?? [];

export const asksForOwnRecords = (view) => piecesOf(view.q).some((piece) => /^\(*action[=~].*auditseal\./.test(piece));

/** The parameters by which the API selects what a view shows. */
export function selectionOf(view) {
  const hides = !view.reads && !asksForOwnRecords(view);
  return { q: [hides && withoutReads, view.q], since: view.since, until: view.until, archive: view.archive };
}

const quote = (text) => (/^[^\s"\\=!<>,*()~[]+$/.test(text) && !/\.\.|^[\da-f.:]+\/\d+$/i.test(text) ? text : `"${text.replace(/["\\]/g, '\\$&')}"`);

export const term = (path, value, operator = '=') => path + operator + quote(value);
export const pathTo = (above, name) => `${above}.${name.includes('.') ? `"${name.replace(/["\\]/g, '\\$&')}"` : quote(name)}`;

export function narrow(added) {
  const { q } = currentView();
  // OR binds loosest, so without parentheses the new term would narrow only its last side.
  let outer = q.replace(/"(?:[^"\\]|\\[^])*"/g, '_');
  while (/\([^()]*\)/.test(outer)) outer = outer.replace(/\([^()]*\)/g, ' _ ');
  const loose = piecesOf(outer).includes('OR'), pieces = piecesOf(outer === q ? q : q.replace(/\([^]*\)/, '_'));
  const has = !loose && pieces.some((piece, i) => piece === added && pieces[i - 1] !== 'NOT');
  change({ q: has ? q : `${loose ? `(${q})` : q} ${added}`.trim(), record: '' });
}
