import { sentence } from './format.js';
import { parse } from './json.js';
import { Entry } from './entry.js';

/** Tells the shell of 'signedout', 'damage', and a 'suspicion' of either, wherever they come to light. */
export const news = new EventTarget();

export class Failure extends Error {
  constructor(code, message) {
    super(message);
    this.code = code;
  }
}

export function address(route, parameters = {}) {
  const pairs = Object.entries(parameters).flatMap(([name, values]) => [values].flat().filter(Boolean).map((value) => [name, value]));
  return `v1/${route}${pairs.length ? '?' : ''}${new URLSearchParams(pairs)}`;
}

/** Returns the whole answer, as read takes it from the response. */
export async function request(route, parameters, options, read) {
  let response;
  try {
    response = await fetch(address(route, parameters), options);
    if (response.ok) return await read(response);
  } catch (error) {
    if (error.name === 'AbortError') throw error;
    throw new Failure('UNREACHABLE', response ? 'The answer broke off before its end.' : 'The server cannot be reached. Check that it is running.');
  }
  const { error, message } = await response.json().catch(() => ({}));
  if (response.status === 401 && route !== 'session') news.dispatchEvent(new Event('signedout'));
  if (error === 'LOG_DAMAGED') noteDamage(true);
  throw new Failure(error, sentence(message ?? `the server answered with status ${response.status}`));
}

export function noteDamage(damaged) {
  if (damaged) news.dispatchEvent(new Event('damage'));
}

/** For answers that hold no record. */
export async function call(route, parameters, options) {
  const answer = await request(route, parameters, options, (response) => response.json());
  noteDamage(answer.damaged);
  return answer;
}

export const getText = (route, parameters, signal) => request(route, parameters, { signal }, (response) => response.text());

export async function getPage(parameters, signal) {
  const answer = parse(await getText('events', parameters, signal));
  noteDamage(answer.get('damaged'));
  const unverified = new Set((answer.get('unverified') ?? []).map((mark) => Number(mark.get('index'))));
  return {
    entries: answer.get('records').map((members, index) => Object.assign(new Entry(members), { unverified: unverified.has(index) })),
    next: answer.get('next_cursor'),
    previous: answer.get('previous_cursor'),
    damaged: answer.get('damaged'),
    hints: answer.get('hints') ?? [],
    behind: (answer.get('behind') ?? []).map((notice) => ({ log: notice.get('log'), message: notice.get('message') })),
    pruned: (answer.get('pruned') ?? []).map((notice) => ({ log: notice.get('log'), message: notice.get('message'), archive: notice.get('archive') })),
  };
}

export async function getRecord(log, seq, reveal, signal) {
  const answer = parse(await getText(`events/${encodeURIComponent(seq)}`, { log, reveal }, signal));
  const proof = answer.get('proof'), record = answer.get('record'), line = answer.get('line');
  return {
    entry: record && new Entry(record, reveal ? parse(line) : record),
    line,
    proof: { valid: proof.get('valid') === true, size: Number(proof.get('checkpoint_size')), message: proof.get('message') },
  };
}

/**
 * Follows a search until signal aborts, and resolves once no later record can be missed, or it has failed.
 * onState gets 'open', 'reconnecting' or 'ended'. The browser itself resumes from the last event id.
 */
export function follow(parameters, signal, onEntry, onState) {
  return new Promise((resolve) => {
    const source = new EventSource(address('stream', parameters));
    const report = (state) => {
      if (state === 'ended') source.close();
      onState(state);
      resolve();
    };
    signal.addEventListener('abort', () => resolve(source.close()));
    source.addEventListener('open', () => report('open'));
    source.addEventListener('message', (event) => onEntry(new Entry(parse(event.data))));
    source.addEventListener('unverified', (event) => onEntry(Object.assign(new Entry(parse(event.data)), { unverified: true })));
    source.addEventListener('damage', () => noteDamage(true));
    source.addEventListener('error', () => report(source.readyState === EventSource.CLOSED ? 'ended' : 'reconnecting'));
    source.addEventListener('failure', (event) => {
      report('ended');
      if (JSON.parse(event.data).error === 'UNAUTHENTICATED') news.dispatchEvent(new Event('signedout'));
    });
  });
}
