package sender

import (
	"bytes"
	"cmp"
	"maps"
	"slices"
	"sync"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/integrity/keys"
)

const (
	// maxLoaded bounds memory, since a sender without a folder is a new log at each start.
	maxLoaded = 256
	// maxPredecessors is how many logs may stand between one and the key that endorses it.
	maxPredecessors = 8
)

// logs holds the chains of all the senders' logs. replace, close, owner and checkRuns
// take mu, and the other methods need it held.
type logs struct {
	alarms *alarms

	mu      sync.Mutex
	senders []Sender
	state   *state
	loaded  map[string]*logChain
	clock   int64 // counts look-ups, to find the least recently used
	tails   map[shortHash]*unsignedTail
}

func newLogs(folder string, alarms *alarms) *logs {
	return &logs{alarms: alarms, state: &state{path: folder}, loaded: map[string]*logChain{}, tails: map[shortHash]*unsignedTail{}}
}

// replace loads every log again under the new senders' keys, and drops those that no
// key leads to.
func (l *logs) replace(senders []Sender) {
	defer l.alarms.flush()
	l.mu.Lock()
	defer l.mu.Unlock()
	before := l.loaded
	l.senders, l.loaded = senders, map[string]*logChain{}
	// Memory may be ahead of the folder, if the disk has failed.
	for id, old := range before {
		if c := l.find(id, old.created, maxPredecessors); c != nil && c.history.Lines == old.history.Lines {
			c.recent = old.recent
			for _, handover := range old.history.Handovers {
				c.keysChanged = c.history.Add(handover.Line) == nil || c.keysChanged
			}
		}
	}
}

func (l *logs) close() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, t := range l.tails {
		t.timer.Stop()
	}
	clear(l.tails)
	l.senders = nil
	clear(l.loaded)
	return l.state.close()
}

// owner returns the sender that a log belongs to, or nil.
func (l *logs) owner(id string) *Sender {
	l.mu.Lock()
	defer l.mu.Unlock()
	if c := l.find(id, nil, maxPredecessors); c != nil {
		return c.sender
	}
	return nil
}

// checkRuns checks runs, and makes what it learned durable before they are
// stored and acknowledged. After a crash they would otherwise look like a gap.
func (l *logs) checkRuns(in *inspection, runs []run) {
	if len(runs) == 0 {
		return
	}
	var touched []*logChain
	l.mu.Lock()
	for _, r := range runs {
		var created []byte
		if r[0].Seq == 0 {
			created = r[0].Line
		}
		c := l.find(string(r[0].Log), created, maxPredecessors)
		if in.bound != nil && (c == nil || !slices.ContainsFunc(in.bound, func(s Sender) bool { return s.Name == c.sender.Name })) {
			in.raise(&in.bound[0], foreign, "records claim the log %.80q, which the sender's key neither is of nor is known to endorse", r[0].Log)
		}
		if c == nil {
			continue
		}
		if seen, signed, ok := c.checkRun(in, r); ok {
			l.trackTail(in, c, r, seen, signed)
		}
		if !slices.Contains(touched, c) {
			touched = append(touched, c)
		}
	}
	syncs := make([]func(), len(touched))
	for i, c := range touched {
		syncs[i] = l.save(c)
	}
	l.evict()
	l.mu.Unlock()
	for _, sync := range syncs {
		sync()
	}
}

// save writes what has changed, and returns the wait for the disk, which needs no lock.
func (l *logs) save(c *logChain) (sync func()) {
	finish, err := l.state.save(c)
	return func() {
		if err == nil {
			err = finish()
		}
		l.reportStateError(c.sender, err)
	}
}

func (l *logs) reportStateError(s *Sender, err error) {
	if err != nil {
		l.alarms.add(s.Name, stateLost, "what is known of its log cannot be read or saved, so a restart may miss a gap or report a false one: "+err.Error())
	}
}

// evict drops the least recently used chains from memory. Their files stay.
func (l *logs) evict() {
	for len(l.loaded) > maxLoaded {
		oldest := slices.MinFunc(slices.Collect(maps.Values(l.loaded)), func(a, b *logChain) int { return cmp.Compare(a.used, b.used) })
		delete(l.loaded, oldest.history.Log)
	}
}

// find returns the chain of a log, or nil if no sender's key leads to it.
// created is a line that claims to be its record 0, or nil.
func (l *logs) find(id string, created []byte, depth int) *logChain {
	c := l.loaded[id]
	if c == nil && depth > 0 {
		if c = l.load(id, created, depth); c != nil {
			l.loaded[id] = c
		}
	}
	if c != nil {
		l.clock++
		c.used = l.clock
	}
	return c
}

// load reads a log's chain from the folder. It trusts no key that it reads: each must
// lead back to a configured one.
func (l *logs) load(id string, created []byte, depth int) *logChain {
	if !slices.ContainsFunc(l.senders, func(s Sender) bool { return s.Key.identity != nil }) {
		return nil
	}
	saved, keysErr := l.state.read(id + keysSuffix)
	first, _, _ := bytes.Cut(saved, []byte("\n"))
	c := l.configured(id)
	if c == nil {
		c = l.endorsed(id, first, depth)
	}
	if c == nil {
		if c = l.endorsed(id, created, depth); c == nil {
			return nil
		}
		c.keysChanged = true
	}
	for rotation := range line.Each(saved) {
		_ = c.history.Add(rotation) // it refuses record 0, and what key_history has already
	}
	ring, ringErr := l.state.read(id + ringSuffix)
	c.recent = newHashRing(ring)
	l.reportStateError(c.sender, cmp.Or(keysErr, ringErr))
	return c
}

// configured returns a new chain for a log whose log.pub is a sender's key, or nil.
func (l *logs) configured(id string) *logChain {
	for i := range l.senders {
		if given := l.senders[i].Key.history; given != nil && given.Log == id {
			return &logChain{sender: &l.senders[i], history: keys.History{Public: given.Public, Handovers: slices.Clone(given.Handovers)}}
		}
	}
	return nil
}

// endorsed takes a log's keys from its record 0, if a sender or one of a sender's logs endorses them.
func (l *logs) endorsed(id string, text []byte, depth int) *logChain {
	created, err := system.Read[system.Created](text)
	if err != nil || len(created.Keys) != 2 {
		return nil
	}
	public, err := keys.ParsePublic([]byte(created.Keys[0] + "\n" + created.Keys[1]))
	if err != nil || public.Log != id || !validID().MatchString(id) {
		return nil
	}
	c := &logChain{created: bytes.Clone(text), history: keys.History{Public: public}}
	for i := range l.senders {
		c.sender = &l.senders[i]
		if c.sender.Key.identity != nil && keys.Endorsed(created, c.sender.Key.identity) {
			return c
		}
	}
	if before := l.find(created.Predecessor.Log, nil, depth-1); before != nil && keys.Endorsed(created, before.history.Identity) {
		c.sender = before.sender
		return c
	}
	return nil
}
