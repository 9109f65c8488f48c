package verify

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/auditseal/auditseal/record"
)

// A Verdict is the worst that a verification found.
type Verdict string

// The verdicts, from best to worst.
const (
	Intact      Verdict = "intact"
	CrashDamage Verdict = "crash_damage" // only what a crash leaves
	Incomplete  Verdict = "incomplete"   // a bundle that says what damage kept out of it
	Unchecked   Verdict = "unchecked"    // a check could not run
	Tampered    Verdict = "tampered"     // altered, missing, out of order or wrongly signed
)

func (v Verdict) rank() int {
	return map[Verdict]int{CrashDamage: 1, Incomplete: 2, Unchecked: 3, Tampered: 4}[v]
}

// A Report says what a verification found, what it proved, and what it did not.
type Report struct {
	Verdict Verdict `json:"verdict"`
	Log     string  `json:"log,omitempty"`
	// Logs are those of a bundle that holds several. Log is then the exporting node's.
	// [Logs] sets it too if it has checked several, and leaves Log empty.
	Logs []string `json:"logs,omitempty"`
	// Predecessors are the earlier logs of a folder that were checked too, oldest first.
	// Records counts theirs as well.
	Predecessors []string `json:"predecessors,omitempty"`
	// Records counts the records checked, and Seqs gives the first and the last.
	Records  int64     `json:"records"`
	Seqs     *Range    `json:"seqs,omitempty"`
	Findings []Finding `json:"findings"`
	// Omitted counts the findings past the first 10,000.
	Omitted int `json:"omitted,omitzero"`

	// Selection is what a bundle's manifest says was asked for, as JSON.
	Selection string `json:"selection,omitempty"`
	// Unsigned marks a bundle with no signed manifest, from which anyone could
	// have dropped rows. See [Options.RequireSignature].
	Unsigned bool `json:"unsigned,omitzero"`

	// Cosignatures has the newest of each witness in [Options.Witnesses] that vouches for the log.
	Cosignatures []Cosignature `json:"cosignatures,omitempty"`

	Pruned  *Pruning `json:"pruned,omitempty"`
	Repairs []Repair `json:"repairs,omitempty"`
	// Dropped sums the log's own auditseal.events.dropped records.
	Dropped int64 `json:"dropped,omitzero"`

	// Notes are sentences about what is unusual but honest, such as a backup's leftovers.
	Notes []string `json:"notes,omitempty"`

	// Proven and NotProven are sentences for the reader.
	Proven    []string `json:"proven"`
	NotProven []string `json:"not_proven"`
}

// A Range of seqs includes both its ends.
type Range = record.Range

func seqs(first, last int64) *Range { return &Range{First: first, Last: max(first, last)} }

// A Finding is one thing that is wrong.
type Finding struct {
	Kind Verdict `json:"kind"`
	// Code is a stable name for the fault, listed in docs/reference/verify.md.
	Code    string `json:"code"`
	File    string `json:"file,omitempty"`
	Line    int64  `json:"line,omitzero"` // from 1, in the decompressed file
	Seqs    *Range `json:"seqs,omitempty"`
	Message string `json:"message"`
}

func (f Finding) String() string {
	var parts []string
	if f.Line > 0 {
		parts = append(parts, fmt.Sprintf("%s:%d", f.File, f.Line))
	} else if f.File != "" {
		parts = append(parts, f.File)
	}
	if f.Seqs != nil {
		parts = append(parts, f.Seqs.String())
	}
	return strings.Join(append(parts, f.Message), ": ")
}

// A Pruning is the newest signed statement that old records were removed.
type Pruning struct {
	Seq     int64     `json:"seq"` // of the statement
	Removed Range     `json:"removed"`
	Through time.Time `json:"through"` // when the last of them was recorded
	Rule    string    `json:"rule"`
}

// A Repair is a recovery from a crash, as the log recorded it.
type Repair struct {
	Seq  int64  `json:"seq"`
	File string `json:"file"` // which holds what was set aside
	Size int64  `json:"size"`
	// SignedSeqs are the validly signed records that were set aside.
	SignedSeqs []int64 `json:"signed_seqs,omitempty"`
}

func (f *Finding) duplicates(other *Finding) bool {
	sameSeqs := f.Seqs == other.Seqs || f.Seqs != nil && other.Seqs != nil && *f.Seqs == *other.Seqs
	return sameSeqs && f.Code == other.Code && f.File != "" && f.File == other.File && f.Line == other.Line
}

// add records a finding, whose Kind defaults to Tampered. It drops a duplicate of the
// last one, and merges one that continues its range.
func (r *Report) add(f Finding) {
	const maxFindings = 10_000
	if f.Kind == "" {
		f.Kind = Tampered
	}
	if f.Kind.rank() > r.Verdict.rank() {
		r.Verdict = f.Kind
	}
	if n := len(r.Findings); n > 0 {
		last := &r.Findings[n-1]
		if f.duplicates(last) {
			return
		}
		if last.Message == f.Message && last.File == f.File && last.Seqs != nil && f.Seqs != nil && last.Seqs.Last+1 == f.Seqs.First {
			last.Seqs.Last = f.Seqs.Last
			return
		}
	}
	if len(r.Findings) == maxFindings {
		r.Omitted++
		return
	}
	r.Findings = append(r.Findings, f)
}

// note adds a note, unless the report has it already or has too many to read.
func (r *Report) note(format string, args ...any) {
	const maxNotes = 100
	if text := fmt.Sprintf(format, args...); len(r.Notes) < maxNotes && !slices.Contains(r.Notes, text) {
		r.Notes = append(r.Notes, text)
	}
}

func (r *Report) proved(format string, args ...any) {
	r.Proven = append(r.Proven, fmt.Sprintf(format, args...))
}

func (r *Report) notProved(format string, args ...any) {
	r.NotProven = append(r.NotProven, fmt.Sprintf(format, args...))
}

// finish withdraws all claims from a report that found tampering.
func (r *Report) finish() *Report {
	if r.Verdict == "" {
		r.Verdict = Intact
	}
	if r.Verdict == Tampered {
		r.Proven, r.Cosignatures = nil, nil
	}
	return r
}
