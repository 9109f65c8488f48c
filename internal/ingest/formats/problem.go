package formats

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/record"
)

// maxProblems keeps the message for a hostile event short.
const maxProblems = 24

const encodingMessage = "is not valid UTF-8; if the file is in a legacy code page, name it, such as --encoding windows-1252"

func invalid(path, message string) error {
	return &record.InvalidError{Problems: []record.Problem{{Path: path, Message: message}}}
}

// refuse adds a problem to those of the current event.
func (d *Decoder) refuse(path, message string) {
	switch {
	case len(d.problems) < maxProblems:
		d.problems = append(d.problems, record.Problem{Path: path, Message: message})
	case len(d.problems) == maxProblems:
		d.problems = append(d.problems, record.Problem{Message: fmt.Sprintf("and more, past the limit of %d problems for one event", maxProblems)})
	}
}

// validationError returns the problems found in e, if any, together with those that
// the encoder would find, so that the sender can fix them all at once.
func (d *Decoder) validationError(e *line.Entry) error {
	if len(d.problems) == 0 {
		return nil
	}
	problems := slices.Clone(d.problems)
	var later *record.InvalidError
	if _, err := new(line.Encoder).Encode(e, d.options.Limits, time.Time{}); errors.As(err, &later) {
		for _, problem := range later.Problems {
			if !slices.ContainsFunc(d.problems, func(p record.Problem) bool { return p.Path == problem.Path }) {
				problems = append(problems, problem)
			}
		}
	}
	*e = line.Entry{}
	return &record.InvalidError{Problems: problems}
}

const unknownFormatMessage = "not in a known format"

// isUnknownFormat tells another program's object from an event of ours with mistakes in it,
// whose sender is better served by a list of them.
func isUnknownFormat(o object) bool {
	known, unknown := 0, 0
	for _, m := range o {
		base, _, _ := bytes.Cut(m.name, []byte("#")) // a repaired duplicate is named as in action#2
		if _, ours := callerKey(base); ours {
			known++
		} else if m.value.Kind() != jsonx.Null {
			unknown++
		}
	}
	const margin = 3
	if unknown == 0 || known > 0 || unknown >= margin {
		return unknown >= known+margin
	}
	return !slices.ContainsFunc(o, func(m member) bool { return field.Nearest(strings.ToLower(string(m.name)), field.CallerKeys) != "" })
}

// unknownFormat refuses an object with one short message, however many keys it has.
func unknownFormat(o object) error {
	const maxNamed = 3
	var names []string
	for _, m := range o {
		if _, ours := callerKey(m.name); ours || m.value.Kind() == jsonx.Null {
			continue
		}
		if len(names) == maxNamed {
			names = append(names, "…")
			break
		}
		names = append(names, printable(m.name))
	}
	return invalid("", unknownFormatMessage+": it has keys that no event has ("+strings.Join(names, ", ")+
		"); say which key is which, as in --map action=PATH, or put your own data under detail")
}

// IsUnknownFormat reports whether an object was refused because nothing recognised its format.
func IsUnknownFormat(err *record.InvalidError) bool {
	return len(err.Problems) == 1 && err.Problems[0].Path == "" && strings.HasPrefix(err.Problems[0].Message, unknownFormatMessage)
}

// syntaxProblem puts the parser's error in our words, since its own quote the input.
func syntaxProblem(text []byte, err error) error {
	var syntax *jsontext.SyntacticError
	if !errors.As(err, &syntax) {
		return invalid("", "not valid JSON")
	}
	path := printable([]byte(strings.Join(slices.Collect(syntax.JSONPointer.Tokens()), ".")))
	if syntax.JSONPointer == "" {
		path = ""
	}
	switch {
	case errors.Is(err, jsontext.ErrDuplicateName):
		return invalid(path, duplicateKeyMessage)
	case !utf8.Valid(text):
		if path == "" {
			return invalid("", "the text "+encodingMessage)
		}
		return invalid(path, encodingMessage)
	case strings.Contains(err.Error(), "surrogate"):
		return invalid(path, `has broken Unicode: a \u escape is half of a surrogate pair`)
	}
	return invalid(path, "not valid JSON at byte "+strconv.FormatInt(syntax.ByteOffset+1, 10)+" of the event")
}

// printable makes a key's name short, and inert on a terminal.
func printable(name []byte) string {
	short := shorten(name, 80)
	if quoted := strconv.Quote(short); short == "" || len(quoted) != len(short)+2 || strings.TrimSpace(short) != short {
		return quoted
	}
	return short
}
