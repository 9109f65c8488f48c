package simulation

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/auditseal/auditseal/internal/authz"
	"github.com/auditseal/auditseal/internal/backup"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/privacy"
	"github.com/auditseal/auditseal/internal/repair"
	"github.com/auditseal/auditseal/internal/retention"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/succession"
	"github.com/auditseal/auditseal/internal/testutil/faultfs"
	"github.com/auditseal/auditseal/verify"
)

// A restored history is checked on a disk of its own, and the run then goes on with the
// original. Its model is the world's, up to where the restore says that it reaches.
type restored struct {
	model
	w      *world
	from   view
	disk   *faultfs.FS
	result *succession.Result
	// sound says that nothing in the copy was harmed, so that all must work.
	sound bool
}

// restore makes a successor from a copy of the folder, and tries to destroy all that it may.
func (w *world) restore(a args) {
	w.settle()
	if len(w.past) == 0 {
		return
	}
	r := restored{w: w, from: w.past[len(w.past)-1], disk: faultfs.New(w.seed)}
	if a[0] == "older" {
		r.from = w.past[max(len(w.past)-6, 0)]
	}
	r.sound = w.isSound(r.from.harmed)
	copied := r.from.files.fs()
	if a[0] == "backup" {
		if w.backup.size == 0 {
			return
		}
		var err error
		r.from, r.sound = w.backupView(), !w.backup.tainted && w.isSound(nil)
		copied, err = backup.Open(w.backup.disk.Snapshot(), nil)
		must(err)
	}
	opts := succession.Options{From: copied, AcceptDamage: !r.sound, Store: w.config(nil).Store}
	if a[1] == "sink" {
		opts.Later = []repair.Source{w.sinkCopy()}
	}
	var err error
	r.result, err = succession.Create(w.ctx, r.disk, opts)
	w.logger.Info("restored", "error", err, "result", fmt.Sprintf("%+v", r.result))
	if err != nil && r.sound {
		failf(progress, "nothing in the copy is harmed, and restoring it failed: %v", err)
	}
	if err != nil || !r.adoptModel(a[1] == "sink") {
		return
	}
	r.checkVerdict()
	log, err := control.Open("", w.config(r.disk), retention.Rules{})
	if err != nil {
		failf(progress, "a successor does not open: %v", err)
	}
	defer log.Close()
	r.checkSearches(log)
	r.checkTokens(log)
	r.checkDestruction(log)
	r.checkVerdict()
}

// adoptModel reports false if the copy ends in a commit that the log went on to give up.
func (r *restored) adoptModel(hadSink bool) bool {
	p, history := &r.result.Predecessor, r.w.history
	if int(p.Seq) >= len(history) || hashOf(history[p.Seq].line) != p.Hash.String() {
		return false
	}
	if want := map[bool]int{false: len(r.from.present), true: len(history)}[hadSink]; r.sound && int(p.End()) < want {
		failf(holdsHold, "a restore ends at seq %d, and its sources have %d records", p.Seq, want)
	}
	r.model = model{events: r.w.events, terms: r.w.terms, givenUp: maps.Clone(r.w.givenUp), history: slices.Clone(history)}
	r.rewind(int(p.End()))
	for _, lost := range p.Lost { // which the operator has accepted
		for seq := lost.FirstSeq; seq <= lost.LastSeq; seq++ {
			r.lost[int(seq)] = true
		}
	}
	return true
}

// records returns the predecessor's folder as it is now.
func (r *restored) records() map[int][]string {
	own := files{}
	for name, content := range readFiles(r.disk.Snapshot()) {
		if inner, ok := strings.CutPrefix(name, folder.PredecessorDir(r.result.Predecessor.Log)+"/"); ok {
			own[inner] = content
		}
	}
	return own.lines()
}

func (r *restored) checkVerdict() {
	report, err := verify.FS(r.w.ctx, r.disk.Snapshot(), verify.Options{Key: []byte(r.w.publicKey)})
	if r.sound && (err != nil || report.Verdict != verify.Intact && report.Verdict != verify.CrashDamage) {
		failf(verdictIsTrue, "nothing in the copy is harmed, and verify does not accept its successor: %+v, %v", report, err)
	}
	if err != nil || report.Verdict != verify.Intact {
		return
	}
	lines := r.records()
	for seq := r.firstKept; seq < len(r.history); seq++ {
		if !slices.Contains(lines[seq], r.history[seq].line) {
			failf(verdictIsTrue, "seq %d of a predecessor is changed or gone, and verify says intact", seq)
		}
	}
}

func (r *restored) checkSearches(log *control.Log) {
	logs := log.History()
	for _, text := range slices.Concat(clearTerms, protectedTerms) {
		var found []string
		var incomplete error
		for hit, err := range logs[1:].Find(r.w.ctx, r.w.request(text)) {
			if incomplete = errors.Join(incomplete, err); err == nil && !hit.Unverified {
				found = append(found, string(hit.Line))
			}
		}
		if incomplete != nil && r.sound {
			failf(progress, "a successor's search for %s is incomplete: %v", text, incomplete)
		}
		// A restore says so if it lacks people's keys.
		mayMiss := incomplete != nil || r.result.Predecessor.KeysLost && slices.Contains(protectedTerms, text) || !r.sound && len(r.result.Policy.Erased) > len(r.erased)
		for _, record := range r.history[r.firstKept:] {
			if r.matches(parseTerm(text), record) && !slices.Contains(found, record.line) && !mayMiss && !r.lost[record.Seq] {
				failf(answerIsRight, "a successor's search for %s misses seq %d, and does not say so", text, record.Seq)
			}
		}
	}
	for hit, err := range logs[1:].Find(r.w.ctx, search.Request{Reveal: true}) {
		if err != nil || hit.Unverified || hit.Seq >= int64(len(r.history)) {
			continue
		}
		record := r.history[hit.Seq]
		if e, isEvent := r.events[record.ID]; isEvent && r.erased[record.Principal] && strings.Contains(string(hit.Line), e.email()) && r.knowsOfErasure(record.Principal) {
			failf(erasedStaysGone, "the person of seq %d was erased, and a successor reveals them", record.Seq)
		}
	}
}

// knowsOfErasure is [world.erasureIsUnknown] the other way round, for the copy.
func (r *restored) knowsOfErasure(pseudonym string) bool {
	then := world{model: r.model, now: r.from, harmed: r.from.harmed}
	return r.sound || !then.erasureIsUnknown(pseudonym)
}

func (r *restored) checkTokens(log *control.Log) {
	tokens, err := log.Tokens()
	if err != nil && r.sound {
		failf(progress, "a successor cannot read its tokens: %v", err)
	}
	for id, secret := range r.w.tokens {
		if err != nil || r.result.Doubt != "" {
			return
		}
		token := tokens.Lookup(sha256.Sum256([]byte(secret)))
		switch works := token != nil && token.State(r.w.clock.Now()) == authz.Active; {
		case works && r.revoked[id]:
			failf(erasedStaysGone, "a token was revoked, and a successor accepts it")
		case !works && !r.revoked[id] && r.sound && strings.Contains(r.from.files["private/tokens.json"], id) && !r.w.revoked[id] && !strings.Contains(r.from.files["private/tokens.json"], "revoked"):
			failf(progress, "a successor refuses a token that is in force")
		}
	}
}

// checkDestruction prunes and erases all that the successor lets it.
func (r *restored) checkDestruction(log *control.Log) {
	before := r.records()
	plan, err := log.Prune(r.w.ctx, admin, &retention.Planner{Rules: retention.Rules{MaxFiles: 1, AllowShort: true}})
	r.w.logger.Info("pruned a successor", "segments", len(plan.Segments), "obstacle", plan.Obstacle, "error", err)
	if r.sound && (err != nil || len(r.holds) == 0 && len(r.result.Policy.Holds) == 0 && len(r.records()) > 0) {
		failf(progress, "a successor does not prune what nothing holds: %s, %v", plan.Obstacle, err)
	}
	for _, tenant := range tenants {
		for _, person := range persons {
			_, _ = log.Erase(r.w.ctx, admin, privacy.Subject{Tenant: tenant, Name: person}) // what it did shows below
		}
	}
	state, err := log.Policy(r.w.ctx)
	must(err)
	after := r.records()
	for seq, record := range r.history {
		hold := r.holdOn(record)
		if hold == "" || r.lost[seq] || !slices.Contains(before[seq], record.line) || slices.Contains(r.result.Policy.Erased, record.Principal) {
			continue
		}
		if !slices.Contains(after[seq], record.line) {
			failf(holdsHold, "a successor pruned seq %d, and the hold %s covers it", seq, hold)
		}
		if slices.Contains(state.Erased, record.Principal) {
			failf(holdsHold, "a successor erased the person of seq %d, and the hold %s covers it", seq, hold)
		}
	}
	r.firstKept = max(r.firstKept, int(state.Predecessors[0].Pruned.FirstSeq))
}
