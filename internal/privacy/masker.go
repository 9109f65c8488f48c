package privacy

import (
	"slices"
	"strings"
	"unicode"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/codec/filter"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/privacy/sensitive"
	"github.com/auditseal/auditseal/internal/util/lazy"
	"github.com/auditseal/auditseal/record"
)

// A Masker keeps hidden values out of what the log says itself: the details of its own
// records, which no erasure reaches, and its errors. The zero Masker changes nothing.
type Masker struct {
	hidden sensitive.Paths
	people *People // nil unless people's names are hidden
}

// NewMasker returns the masker of a log that has these rules now, and has had those
// that recorded tells of. people is nil if there is no folder.
func NewMasker(rules *Rules, recorded system.Policy, people *People) (Masker, error) {
	now := rules.Statement()
	hidden, err := sensitive.Parse(slices.Concat(recorded.EverHidden, now.Protect, now.Digest))
	if !hidden.Covers(principalPath[0]) && now.ProtectBy == "" && !recorded.EverProtectBy {
		people = nil
	}
	return Masker{hidden: hidden, people: people}, err
}

// Hides reports whether the log has, or has had, any hidden path.
func (m Masker) Hides() bool { return len(m.hidden) > 0 }

// Record masks the members of a system record's detail that quote someone else. They are
// known by name, so that the rule also holds for a new kind of record. Search terms are
// masked earlier, by [Reader.Mask], since a hold must know whether its own were.
func (m Masker) Record(d *line.Draft) {
	if !d.System || !m.Hides() {
		return
	}
	body := d.Body
	isAuthFailure := body.Get("action").Text() == system.AuthFailed{}.Action()
	rewriter := jsonx.Rewriter{Value: func(path []string, v jsonx.Value) jsonx.Value {
		if len(path) < 2 || path[0] != "detail" || v.Kind() != jsonx.String {
			return nil
		}
		switch member := path[1]; {
		case member == "cause", member == "reason", member == "error", member == "conflict",
			member == "name" && isAuthFailure: // elsewhere a name identifies a hold or a token, and must stay
			return jsonx.AppendString(nil, m.text(v.Text(), m.hidden.Find(body.Without("detail"))))
		case member == "count_by", member == "redact":
			return jsonx.AppendString(nil, m.path(v.Text()))
		}
		return nil
	}}
	d.Body = rewriter.Rewrite(nil, body)
}

// Text masks free text: the names of people, if those are hidden, email addresses, and a
// search term that an error quotes. Other hidden values are not known outside their own events.
func (m Masker) Text(text string) string { return m.text(text, nil) }

func (m Masker) text(text string, values sensitive.Values) string {
	if !m.Hides() {
		return text
	}
	text = maskValues(quotedTerm().ReplaceAllLiteralString(text, "term "+Masked+":"), values)
	if m.people == nil {
		return text
	}
	known, err := m.people.knows()
	if err != nil {
		return Masked
	}
	return maskWords(text, func(words string) bool { return words != line.Anonymous && words != line.Self && known(words) })
}

// path masks a path that is given as text. One outside detail names a field of every record.
func (m Masker) path(text string) string {
	path, err := field.ParseRecordPath(text)
	if err != nil || path[0] != "detail" {
		return text
	}
	return MaskPath(path, m.hidden).String()
}

// Inside masks the part of a path that lies inside a hidden value. It keeps array positions,
// and the names that are no secret because the hidden paths or the catalogs have them.
func (m Masker) Inside(path field.Path, inCatalog func(name string) bool) field.Path {
	depth := m.hidden.Depth(path)
	if depth == 0 {
		return path
	}
	masked := slices.Clone(path)
	for i := depth; i < len(path); i++ {
		if name := path[i]; path[0] == "detail" && !isPosition(name) && !m.hidden.HasSegment(name) && !inCatalog(name) {
			masked[i] = Masked
		}
	}
	return masked
}

// Problem masks what is wrong with an event, for its sender. If the event could not be
// encoded, body is nil and its hidden values are not known. Names of people are not looked
// up, or a sender could test who is known.
func (m Masker) Problem(problem record.Problem, body jsonx.Value, inCatalog func(name string) bool) record.Problem {
	if !m.Hides() {
		return problem
	}
	values := m.hidden.Find(body)
	if path, err := field.ParsePath(problem.Path); body == nil {
		problem.Path = m.path(problem.Path)
	} else if err == nil {
		path = m.Inside(path, inCatalog)
		for i, name := range path {
			if i > 0 && values.FoundIn(jsonx.AppendString(nil, name)) && !m.hidden.HasSegment(name) {
				path[i] = Masked
			}
		}
		problem.Path = path.String()
	}
	return record.Problem{Path: maskValues(problem.Path, nil), Message: maskValues(problem.Message, values)}
}

// Cause returns problems, which [Masker.Problem] has masked, as a record may keep them. A
// key that is no field of an event could be anything, so only the sender is told it.
func (m Masker) Cause(invalid *record.InvalidError) string {
	masked := record.InvalidError{Problems: slices.Clone(invalid.Problems)}
	for i, problem := range masked.Problems {
		first, _, nested := strings.Cut(problem.Path, ".")
		switch {
		case !m.Hides() || problem.Path == "":
		case !slices.Contains(field.RecordKeys, first):
			masked.Problems[i].Path = Masked
		case nested && first != "detail":
			masked.Problems[i].Path = first
		}
	}
	return masked.Error()
}

// Terms masks in text, such as a hold's reason, what the recorded form of a search no
// longer shows: its values, and the names of members inside hidden values.
func (m Masker) Terms(text string, exact filter.Filter, recorded string) string {
	kept, _ := filter.Parse(recorded) // if it cannot be read, nothing counts as kept
	var keptTerms, keptNames []string
	for term := range kept.Leaves() {
		keptTerms, keptNames = append(keptTerms, term.String()), append(keptNames, term.Path...)
	}
	var values sensitive.Values
	for term := range exact.Leaves() {
		if slices.Contains(keptTerms, term.String()) {
			continue
		}
		for at, name := range term.Path {
			if at > 0 && !slices.Contains(keptNames, name) && m.hidden.Covers(term.Path[:at]) {
				values = append(values, []byte(name))
			}
		}
		for _, pattern := range term.Patterns {
			if literal, exact := pattern.Text(); exact {
				values = append(values, []byte(literal))
			} else if term.Operator == filter.Word {
				values = append(values, []byte(field.Unquote(term.String())))
			}
		}
	}
	return maskKnown(text, values)
}

// quotedTerm matches the start of a [filter.Error].
var quotedTerm = lazy.Regexp(`\bterm "(?:[^"\\]|\\.)*":`)

// emailAddress also matches one whose start is masked already.
var emailAddress = lazy.Regexp(`(?:[\pL\pN\pM._+-]|\[MASKED\])+(?:@|%40)[\pL\pN\pM-]+(?:\.[\pL\pN\pM-]+)+`)

// maskValues masks the values, and all email addresses.
func maskValues(text string, values sensitive.Values) string {
	return emailAddress().ReplaceAllLiteralString(maskKnown(text, values), Masked)
}

func maskKnown(text string, values sensitive.Values) string {
	if len(values) == 0 {
		return text
	}
	folded := map[string]bool{}
	for _, value := range values {
		folded[Fold(strings.TrimFunc(string(value), isSeparator))] = true
	}
	return maskWords(text, func(words string) bool { return folded[Fold(words)] })
}

func isSeparator(r rune) bool { return !unicode.In(r, unicode.Letter, unicode.Number, unicode.Mark) }

// maskWords replaces each run of whole words that is hidden. Of runs that start together,
// it takes the longest. A very short one would match by chance, and stays.
func maskWords(text string, isHidden func(words string) bool) string {
	const minLength, maxWords = 3, 16
	var starts, ends []int
	inWord, previous := false, ' '
	for at, r := range text + " " {
		// In scripts without spaces, any character may start or end a name.
		const firstUnspaced = 0x2E80
		if inWord && (isSeparator(r) || max(r, previous) >= firstUnspaced) {
			ends, inWord = append(ends, at), false
		}
		if !inWord && !isSeparator(r) {
			starts, inWord = append(starts, at), true
		}
		previous = r
	}
	var masked strings.Builder
	copied := 0
	for first := 0; first < len(starts); first++ {
		for last := min(first+maxWords, len(ends)) - 1; last >= first; last-- {
			if words := text[starts[first]:ends[last]]; len(words) >= minLength && "["+words+"]" != Masked && isHidden(words) {
				masked.WriteString(text[copied:starts[first]] + Masked)
				copied, first = ends[last], last
				break
			}
		}
	}
	return masked.String() + text[copied:]
}
