// One record, in a panel beside the search.
import { getRecord, getText, news } from './api.js';
import { fill, h } from './dom.js';
import { splitKey } from './entry.js';
import { plural } from './format.js';
import { icon } from './icons.js';
import { story } from './story.js';
import { filterButton, tree } from './tree.js';
import { field, hasProtected, isSealed, longText, value } from './value.js';
import { change, permalink, term } from './view.js';
import { copy, facts, iconButton, link, notice, outcomeBadge, save, showFailure, skeleton, toast } from './widgets.js';

const section = (title, ...content) => h('section', h('h3', title), content);

function proofOf({ valid, size, message }, { log, seq }) {
  const download = () => getText(`proof/${seq}`, { log }).then((text) => save(new Blob([text]), `${log}-${seq}.tlog-proof`), (error) => toast(error.message));
  if (!valid) return h('div.proof.bad', { role: 'alert' }, icon('warning'), h('div', h('strong', 'The proof does not check'), h('p', `Do not rely on this record: ${message}.`)));
  return h('div.proof.good', icon('proven'), h('div', h('strong', 'The proof checks'),
    h('p', `The server has just hashed the stored line and found it in the signed checkpoint of ${plural(size, 'record')}. `, h('button.link', { onclick: download }, 'Download the proof'))));
}

function related(entry) {
  const to = (path, text) => entry.text(path) && !isSealed(entry.log, entry.get(path)) && !(entry.text(path) === '[ERASED]' && entry.stored !== entry.members)
    && link({ q: term(path, entry.text(path)), reads: entry.isSystem && '1' }, icon('search'), text);
  return h('div.related', to('correlation_id', 'Same request'), to('principal', 'Same principal'), to('resource', 'Same resource'));
}

function fields(entry) {
  const plain = (path) => field(entry, path);
  const aside = (path) => plain(path) && h('span.muted', ' · ', plain(path));
  const searchable = (path, more) => plain(path) && [h('span', plain(path), more), entry.text(...path.split('.')) && !isSealed(entry.log, entry.get(path)) && filterButton(path, entry.text(...path.split('.')))];
  const list = (name) => {
    const items = entry.get(name), stored = entry.stored.get(name);
    return Array.isArray(items) && Array.isArray(stored) ? h('span', items.map((item, i) => [i > 0 && ', ', value(entry.log, item, stored[i])])) : plain(name);
  };
  const time = (name) => h('span', entry.text(name).replace('T', ' ').replace(/Z$/, ' UTC'));
  const local = new Date(entry.time);
  return facts([
    ['Happened', time('ts')],
    local.getTimezoneOffset() && ['Your time', local.toLocaleString(undefined, { timeZoneName: 'short' })],
    ['Recorded', time('recorded_at')],
    ['Principal', searchable('principal', aside('principal_kind'))],
    ['Signed in by', searchable('auth_source')], ['Evidence', list('authenticated_by')], ['Address', searchable('remote_addr')],
    ['Presenter', searchable('presenter.id', aside('presenter.kind'))],
    ['Action', searchable('action', plain('action_version') && h('span.muted', ' · version ', plain('action_version')))],
    ['Resource', searchable('resource', aside('resource_kind'))],
    ['Tenant', searchable('tenant')], ['Scope', searchable('scope')], ['Reason', searchable('reason')], ['Approvers', list('approvers')],
    ['Correlation id', searchable('correlation_id')], ['Event id', searchable('event_id')],
    ['Delivered by', searchable('submitter.id', aside('submitter.kind'))], ['Imported from', plain('format')],
    ['Sanitized', list('sanitized')], ['Log', plain('log')],
  ]);
}

function contentOf({ entry, line, proof }, place, reveal) {
  const branch = (title, name) => entry.get(name) !== undefined && section(title, tree(entry.log, entry.get(name), entry.stored.get(name), name));
  return [
    !proof.valid && notice('bad', h('span.unverified-mark', 'UNVERIFIED'), ' This record may have been altered or forged. What follows is only what it claims.'),
    entry ? h('div.lead', outcomeBadge(entry.outcome), story(entry), related(entry)) : notice('bad', 'This line is no longer a record that can be read.'),
    proofOf(proof, place),
    reveal && entry && hasProtected(entry.log, line) && notice('plain', 'This record has protected values. ', h('button.link.reveal', { onclick: reveal }, 'Reveal them'), '.'),
    entry && [branch('Detail', 'detail'), section('Fields', fields(entry)), branch('Policy', 'policy')],
    section('Stored line', h('div.code', h('pre.line', longText(line, 20_000)), iconButton('copy', 'Copy the stored line', () => copy(line, 'the stored line')))),
  ];
}

/** step moves to a neighbour in the table. */
export function recordPanel(caller, leaving, step) {
  const title = h('h2', { tabindex: -1 }), content = h('div.content');
  const element = h('aside.record', { 'aria-label': 'Record', hidden: true },
    h('header', title, iconButton('up', 'Previous record (k)', () => step(-1)), iconButton('down', 'Next record (j)', () => step(1)),
      iconButton('link', 'Copy a link to this record', () => copy(permalink(), 'a link to this record')), iconButton('close', 'Close (Esc)', () => change({ record: '' }))),
    content);
  let shown, loading;

  async function load(key, revealed) {
    loading?.abort();
    element.hidden = !key;
    if (!key) return;
    loading = new AbortController();
    const place = splitKey(key);
    fill(title, 'Record ', place.seq);
    fill(content, skeleton(8)); // never another record's proof under this title
    if (!element.contains(document.activeElement)) title.focus({ preventScroll: true });
    try {
      const answer = await getRecord(place.log, place.seq, revealed, AbortSignal.any([leaving, loading.signal]));
      fill(content, contentOf(answer, place, !revealed && caller.may('reveal') && (() => load(key, true))));
      if (!answer.proof.valid) news.dispatchEvent(new Event('suspicion'));
    } catch (error) {
      const gone = { NOT_FOUND: 'There is no such record', PRUNED: 'This record has been pruned' }[error.code];
      showFailure(content, gone ?? 'The record could not be read', error, !gone && (() => load(key, revealed)));
    }
  }

  return {
    element,
    show(key, revealed) {
      if (shown !== `${revealed} ${key}`) load(key, revealed);
      shown = `${revealed} ${key}`;
    },
  };
}
