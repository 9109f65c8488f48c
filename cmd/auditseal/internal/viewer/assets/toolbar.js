// The search box, and the controls beside it.
import { fill, h, spell, unspell } from './dom.js';
import { exportMenu } from './export.js';
import { icon } from './icons.js';
import { rangePicker } from './range.js';
import { change, currentView, permalink } from './view.js';
import { copy, menu, notice } from './widgets.js';

const examples = [
  ['principal=ana', 'exactly that'], ['outcome=denied,failure', 'any of these'], ['action=invoice.*', '* is any text'],
  ['tenant!=acme', 'all others'], ['detail.amount>100', 'also <, >=, <='], ['resource="Q3 report"', 'with spaces'], ['timeout', 'a word, anywhere'],
  ['principal~ana', 'in any letter case'], ['*=A-17', 'at any path'], ['remote_addr=10.0.0.0/8', 'a network'], ['seq=100..110', 'a range'], ['ts=2026-03-02', 'a day'],
  ['(timeout OR refused)', 'either, in capitals'], ['NOT principal~ana', 'the opposite'],
];

export const syntax = () => [h('h2', 'A record must meet every term, unless OR joins them'), h('dl.facts.examples', examples.map(([text, means]) => [h('dt', h('code', text)), h('dd', means)]))];

/** onSearch is called when the same search is asked for again. */
export function toolbar(caller, selection, onSearch) {
  const input = h('input', {
    id: 'q', type: 'text', spellcheck: 'false', autocomplete: 'off', autocapitalize: 'off', enterkeyhint: 'search',
    placeholder: 'Search, as in outcome=denied action=invoice.*', 'aria-label': 'Search terms', 'aria-describedby': 'search-problem',
    onkeydown: (event) => event.key === 'Escape' && input.blur(),
  });
  const search = (q) => (q === currentView().q ? onSearch() : change({ q, record: '' }));
  const clear = h('button.ghost.square', { 'aria-label': 'Clear the search', title: 'Clear the search', onclick: () => search('') }, icon('close'));
  const helpButton = h('button.ghost.square', { 'aria-label': 'How to search', title: 'How to search' }, icon('info'));
  const help = menu(helpButton, syntax());
  const onsubmit = (event) => {
    event.preventDefault();
    search(unspell(input.value).trim());
  };
  const toggleLive = () => change(currentView().live ? { live: '' } : { live: '1', until: '', order: '' });
  const copyLink = () => copy(permalink(), 'a link to this view');
  const live = h('button.live', { onclick: toggleLive, title: 'Show new records as they arrive' }, h('i'), 'Live');
  const range = rangePicker(), exporter = caller.may('export') ? exportMenu(selection) : [];
  const problem = h('div', { id: 'search-problem' });

  return {
    element: h('div.toolbar',
      h('form.box', { role: 'search', onsubmit }, icon('search'), input, clear, helpButton), help,
      h('div.controls', range.elements, live, exporter, h('button.square', { onclick: copyLink, title: 'Copy a link to this view', 'aria-label': 'Copy a link to this view' }, icon('link'))),
      problem),
    keys: { '/': () => { input.focus(); input.select(); }, t: range.open, l: toggleLive, c: copyLink, e: () => { exporter[0]?.focus(); exporter[0]?.click(); } },
    show(view) {
      input.value = spell(view.q);
      input.ariaInvalid = null;
      clear.hidden = !view.q;
      live.ariaPressed = String(Boolean(view.live));
      range.show(view);
      fill(problem);
    },
    /** Says what is wrong with the search, and selects the term at fault. */
    explain(message) {
      const [, quoted, cause] = /^Term ("(?:[^"\\]|\\.)*"): (.*)/.exec(message) ?? [];
      const culprit = quoted?.slice(1, -1).replace(/\\(["\\])/g, '$1'), at = quoted ? input.value.indexOf(culprit) : -1;
      fill(problem, notice('bad', at < 0 ? message : [h('code', culprit), ': ', cause]));
      if (at < 0) return;
      input.ariaInvalid = 'true';
      input.focus();
      input.setSelectionRange(at, at + culprit.length);
    },
  };
}
