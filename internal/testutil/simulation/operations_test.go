package simulation

import (
	"bytes"
	"fmt"
	"log/slog"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/auditseal/auditseal/internal/authz"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/export"
	"github.com/auditseal/auditseal/internal/privacy"
	"github.com/auditseal/auditseal/internal/repair"
	"github.com/auditseal/auditseal/internal/retention"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/record"
)

// Few names, so that holds, erasures and searches often meet.
var (
	tenants        = []string{"acme", "other"}
	persons        = []string{"ana", "ben", "kim"}
	resources      = []string{"r0", "r1", "r2"}
	cards          = []string{"card-a", "card-b", "card-c"}
	names          = []string{"one", "two"} // of holds and tokens
	clearTerms     = []string{"tenant=acme", "tenant=other", "resource=r0", "resource=r1,r2", "(tenant=other)OR(resource=r0)", "(resource=r0,r1)NOT(tenant=acme)"}
	protectedTerms = []string{
		"principal=ana", "principal=ana,ben", "principal=kim", "detail.email=ana@example.com", "detail.email=ben@example.com",
		"(principal=kim)OR(detail.email=ana@example.com)", "(resource=r2)OR(principal=ben)", "(principal=ana,ben)NOT(detail.email=ben@example.com)",
	}
	digestedTerms = []string{"detail.card=card-a", "detail.card=card-b,card-c", "(resource=r0,r1)NOT(detail.card=card-a)"}

	admin = engine.Actor{Principal: "admin"}
)

// operations are all that a step can be. An operation must do nothing if it does
// not apply, since shrinking removes the steps that led up to it.
var operations = append([]operation{
	{name: "append", weight: 24, args: []chooser{oneOf(tenants), oneOf(persons), oneOf(resources), oneOf(cards), between(1, 4)}, run: (*world).appendEvents},
	{name: "roll", weight: 12, run: func(w *world, _ args) {
		w.clock.Advance(segmentAge)
		w.settle()
	}},
	{name: "rotate", weight: 2, run: func(w *world, _ args) {
		_, err := w.log.RotateKey(w.ctx, admin)
		w.succeeded("rotating the key", err)
	}},
	{name: "rotate-digest", weight: 2, run: func(w *world, _ args) {
		_, err := w.log.RotateDigestKey(w.ctx, admin)
		w.succeeded("rotating the digest key", err)
	}},
	{name: "hold", weight: 7, args: []chooser{oneOf(names), oneOf(clearTerms, protectedTerms, digestedTerms)}, run: (*world).placeHold},
	{name: "lift", weight: 5, args: []chooser{oneOf(names)}, run: (*world).liftHold},
	{name: "erase", weight: 8, args: []chooser{oneOf(tenants), oneOf(persons), oneOf([]string{"name", "pseudonym", "value"})}, run: (*world).erase},
	{name: "token", weight: 2, args: []chooser{oneOf(names)}, run: (*world).createToken},
	{name: "revoke", weight: 2, args: []chooser{oneOf(names)}, run: (*world).revokeToken},
	{name: "prune", weight: 9, prunes: true, args: []chooser{between(1, 3)}, run: (*world).prune},
	{name: "export", weight: 3, args: []chooser{oneOf(clearTerms, protectedTerms)}, run: (*world).export},
	{name: "wait", weight: 3, run: func(*world, args) { time.Sleep(600 * time.Millisecond) }}, // for the checkpoint, the index and the pruner

	{name: "close", weight: 7, kind: onFolder, run: func(w *world, _ args) { w.close() }},
	{name: "restart", weight: 3, kind: onFolder, run: func(w *world, _ args) {
		w.close()
		w.open()
	}},
	{name: "max-files", weight: 1, kind: onFolder, prunes: true, args: []chooser{oneOf([]string{"0", "3"})}, run: func(w *world, a args) {
		w.close()
		w.rules = retention.Rules{MaxFiles: a.int(0), AllowShort: true}
	}},
	{name: "repair", weight: 4, kind: onFolder, args: []chooser{oneOf([]string{"sink", "backup", "nothing"}), oneOf([]string{"keep", "keep", "accept-loss"})}, run: (*world).repair},
	{name: "backup", weight: 5, kind: onFolder, args: []chooser{oneOf([]string{"whole", "whole", "cut"}), fileOperation}, run: (*world).backUp},
	{name: "restore", weight: 3, kind: onFolder, args: []chooser{oneOf([]string{"folder", "older", "backup", "backup"}), oneOf([]string{"alone", "sink"})}, run: (*world).restore},
	{name: "power-cut", weight: 3, kind: onFolder, run: func(w *world, _ args) { w.cutPower() }},
	{name: "next-fails-at", weight: 3, kind: onFolder, args: []chooser{fileOperation}, run: func(w *world, a args) { w.next = &fault{n: a.int(0)} }},
	{name: "next-loses-power-at", weight: 5, kind: onFolder, args: []chooser{fileOperation}, run: func(w *world, a args) {
		w.next = &fault{n: a.int(0), powerCut: true}
	}},
}, mishaps...)

func (w *world) request(text string) search.Request {
	r, err := search.NewRequest(text, search.Bounds{}, w.clock.Now())
	must(err)
	return r
}

// confirmed is [world.succeeded] for an operation with a receipt, whose record must be in the log.
func (w *world) confirmed(what string, receipt record.Receipt, err error) bool {
	w.learn()
	if err == nil && (receipt.Seq >= int64(len(w.history)) || w.history[receipt.Seq].ID != receipt.EventID) {
		failf(holdsHold, "%s has a receipt for seq %d, which the log lacks", what, receipt.Seq)
	}
	return w.succeeded(what, err)
}

func (w *world) appendEvents(a args) {
	e := event{tenant: a[0], person: a[1], resource: a[2], card: a[3]}
	batch := make([]record.Event, a.int(4))
	for i := range batch {
		id := fmt.Sprintf("event-%03d", len(w.events))
		w.events[id] = e
		batch[i] = record.Event{
			ID: id, Action: "invoice.void", Outcome: record.Success, Tenant: e.tenant, Principal: e.person, Resource: e.resource,
			Detail: []slog.Attr{slog.String("email", e.email()), slog.String("card", e.card)},
		}
	}
	receipts, err := w.log.AppendEvents(w.ctx, batch)
	if err != nil && !w.hitFault() && !w.writerMayRefuse() {
		failf(progress, "only caches and old segments are harmed, and appending failed: %v", err)
	}
	if w.succeeded("appending", err) {
		w.confirmed("appending", receipts[len(batch)-1], nil)
	}
}

func (w *world) placeHold(a args) {
	reason := fmt.Sprintf("letter %03d", len(w.terms))
	w.terms[reason] = parseTerm(a[1])
	receipt, err := w.log.PlaceHold(w.ctx, admin, a[0], reason, w.request(a[1]))
	w.learn()
	if _, taken := w.holds[a[0]]; err == nil || !taken {
		w.confirmed("placing a hold", receipt, err)
	}
}

func (w *world) liftHold(a args) {
	receipt, err := w.log.LiftHold(w.ctx, admin, a[0], "settled")
	w.learn()
	if _, placed := w.holds[a[0]]; err == nil || placed {
		w.confirmed("lifting a hold", receipt, err)
	}
}

// erase names a person by their name, or by the pseudonym or an encrypted value of their last event.
func (w *world) erase(a args) {
	subject := privacy.Subject{Tenant: a[0], Name: a[1]}
	meant := slices.DeleteFunc(w.pseudonyms(a[0], a[1]), w.nameIsUnknown)
	for _, r := range w.history {
		if e := w.events[r.ID]; e.tenant == a[0] && e.person == a[1] && a[2] != "name" {
			meant, subject.Name = []string{r.Principal}, map[string]string{"pseudonym": r.Principal, "value": r.Detail.Email}[a[2]]
		}
	}
	erasure, err := w.log.Erase(w.ctx, admin, subject)
	w.learn()
	left := slices.DeleteFunc(meant, func(pseudonym string) bool { return w.erased[pseudonym] })
	held := slices.ContainsFunc(left, func(pseudonym string) bool {
		_, hold := w.holdOnPerson(pseudonym)
		return hold != "" || w.lostLineIsHeld(pseudonym)
	})
	if err != nil && (held || len(left) == 0) || !w.confirmed("erasing", erasure.Receipt, err) {
		return
	}
	if len(left) > 0 {
		failf(erasedStaysGone, "the erasure succeeded, and there is no record of it for %s", left[0])
	}
	w.checkErasedKeysAreGone()
}

func (w *world) createToken(a args) {
	secret, token, err := w.log.CreateToken(w.ctx, admin, fmt.Sprintf("%s-%03d", a[0], w.steps), authz.Grant{Allow: []authz.Permission{authz.Read}}, 0)
	if w.succeeded("creating a token", err) {
		w.tokens[token.ID] = secret
	}
}

// revokeToken revokes the first token with a name that is still in force.
func (w *world) revokeToken(a args) {
	for _, r := range w.history {
		if id := r.Detail.ID; w.tokens[id] != "" && !w.revoked[id] && strings.HasPrefix(r.Detail.Name, a[0]) {
			_, err := w.log.RevokeToken(w.ctx, admin, id)
			w.learn()
			if w.succeeded("revoking a token", err) && !w.revoked[id] {
				failf(erasedStaysGone, "the revocation succeeded, and there is no record of it")
			}
			return
		}
	}
}

// prune keeps the given number of segments. All others must go, up to the first that is held.
func (w *world) prune(a args) {
	segments := slices.DeleteFunc(w.now.files.segments(), func(first int) bool { return first >= len(w.history) })
	before := w.now
	plan, err := w.log.Prune(w.ctx, admin, &retention.Planner{Rules: retention.Rules{MaxFiles: a.int(0), AllowShort: true}})
	w.learn()
	w.logger.Info("pruned", "segments", len(plan.Segments), "obstacle", plan.Obstacle)
	if !w.succeeded("pruning", err) || !w.mustProgress() || w.treeWasLost(plan) {
		return
	}
	for i, first := range segments[:max(len(segments)-a.int(0), 0)] {
		if slices.ContainsFunc(w.history[first:segments[i+1]], func(r stored) bool { return (before.has(r.Seq) || w.garbled[r.Seq]) && w.holdOn(r) != "" }) {
			return
		}
		if slices.Contains(w.now.files.segments(), first) {
			failf(progress, "pruning left the segment at seq %d, which nothing holds: %s", first, plan.Obstacle)
		}
	}
}

func (w *world) export(a args) {
	w.settle()
	job, err := w.log.Export(w.ctx, admin, w.log.Source(), export.Request{Request: w.request(a[0]), Format: "auditseal"})
	if !w.succeeded("exporting", err) {
		return
	}
	defer job.Close()
	var out bytes.Buffer
	err = job.Write(w.ctx, &out)
	w.learn()
	if w.succeeded("writing an export", err) {
		var incomplete error
		if leftOut := slices.DeleteFunc(job.LeftOut(), w.exportCannotProve); len(leftOut) > 0 {
			incomplete = fmt.Errorf("it leaves out %v", leftOut)
		}
		rows := strings.FieldsFunc(out.String(), func(r rune) bool { return r == '\n' })
		for _, row := range rows {
			if !slices.ContainsFunc(w.history, func(r stored) bool { return r.line == row }) {
				failf(answerIsRight, "an export has a line that was never stored: %s", row)
			}
		}
		w.checkAnswer("an export", a[0], rows, incomplete)
	}
}

// repair takes records from a sink's copy, which has them all, or from a backup, which
// may be old or damaged. Like the command, it works even if no writer will start.
func (w *world) repair(a args) {
	var sources []repair.Source
	opened := w.open()
	w.settle()
	switch a[0] {
	case "sink":
		sources = append(sources, w.sinkCopy())
	case "backup":
		if len(w.past) > 0 {
			sources = append(sources, repair.From("backup", w.past[max(len(w.past)-5, 0)].files.fs(), "."))
		}
	}
	if !opened {
		plan, err := repair.Examine(w.ctx, w.disk, sources...)
		if err == nil {
			err = plan.Apply(w.ctx, w.disk, math.MaxInt64)
		}
		w.logger.Info("repaired without a writer", "error", err)
		for name, h := range w.harmed {
			h.size = -1 // to undo the mishap no longer gives the folder as it was
			w.harmed[name] = h
		}
		w.refused = false // until the next attempt
		return
	}
	onlyRecords := len(w.lost) == 0
	for name := range w.harmed {
		_, isSegment := segmentOf(name)
		onlyRecords = onlyRecords && isSegment
	}
	size := len(w.history)
	report, err := w.log.Repair(w.ctx, admin, a[1] == "accept-loss", sources...)
	w.learn()
	if !w.succeeded("repairing", err) {
		return
	}
	w.logger.Info("repaired", "report", fmt.Sprintf("%+v", *report))
	if !report.Sound() {
		if (w.mustProgress() || onlyRecords && a[0] == "sink") && !w.hitFault() {
			failf(progress, "repair had all that it needs, and left %v %s", report.Remaining, report.PolicyDoubt)
		}
		return
	}
	for seq := range size {
		if w.isKept(seq) && !w.now.has(seq) {
			failf(verdictIsTrue, "seq %d is changed or gone, and repair finds nothing left to do", seq)
		}
	}
	for name, h := range w.harmed {
		if first, isSegment := segmentOf(name); isSegment && first >= w.firstKept {
			h.accepted = true
			w.harmed[name] = h
		}
	}
	maps.DeleteFunc(w.harmed, func(_ string, h harm) bool { return h.accepted && len(w.lost) == 0 }) // all is mended
}

func (w *world) sinkCopy() repair.Source {
	var delivered strings.Builder
	for _, r := range w.history {
		delivered.WriteString(r.line + "\n")
	}
	return repair.From("sink", files{"copy.jsonl": delivered.String()}.fs(), ".")
}
