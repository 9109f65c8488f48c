package formats

import (
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"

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
		d.problems = append(d.problems, record.Problem{Message: "and more"})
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
