// Package capture reads stored lines back out of a program's captured output.
package capture

import (
	"bufio"
	"bytes"
	"context"
	"io"
	"maps"
	"slices"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/auditseal/auditseal/internal/util/lazy"
)

// A Line is a line as a program printed it.
type Line struct {
	Text []byte
	// File and Number, counted from 1, are those of its first part.
	File   string
	Number int64
	// Garbled means that the runtime split it inside a character, and replaced the halves.
	Garbled bool
}

// A Joiner undoes what a container runtime does to a program's output: it wraps each
// line, splits long ones, and interleaves the parts of stdout and stderr.
type Joiner struct {
	unfinished map[string]*Line // by stream
	visit      func(Line)
}

// NewJoiner returns a joiner that gives each line to visit, which must not keep its text.
func NewJoiner(visit func(Line)) *Joiner { return &Joiner{map[string]*Line{}, visit} }

// MaxLine is past the largest event that a log can be set to take.
const MaxLine = 300 << 20

// Read takes the lines of the next file, which may be in UTF-16.
func (j *Joiner) Read(ctx context.Context, r io.Reader, name string) error {
	text := bufio.NewReader(r)
	r = text
	if mark, _ := text.Peek(2); string(mark) == "\xff\xfe" || string(mark) == "\xfe\xff" { // reading on reports an error
		r = transform.NewReader(text, unicode.BOMOverride(transform.Nop))
	}
	lines := bufio.NewScanner(r)
	lines.Buffer(make([]byte, 64<<10), MaxLine)
	for number := int64(1); lines.Scan(); number++ {
		j.add(bytes.TrimPrefix(lines.Bytes(), []byte("\uFEFF")), name, number)
		if err := ctx.Err(); err != nil {
			return err
		}
	}
	return lines.Err()
}

// criPrefix is the time, the stream, and P for a part or F for a line's end.
var criPrefix = lazy.Regexp(`^\d{4}-\d\d-\d\dT\S+ (stdout|stderr) ([PF])(?::\S*)?(?: |$)`)

// runtimePart reads a line of a CRI log or of Docker's json-file. For any other, stream is empty.
func runtimePart(text []byte) (stream string, part []byte, last bool) {
	switch {
	case len(text) == 0 || bytes.HasPrefix(text, []byte(recordStart)):
	case text[0] != '{':
		const maxPrefix = 80
		if match := criPrefix().FindSubmatch(text[:min(len(text), maxPrefix)]); match != nil {
			return string(match[1]), text[len(match[0]):], match[2][0] == 'F'
		}
	case bytes.Contains(text, []byte(`"stream"`)):
		var entry struct {
			Log    string `json:"log"`
			Stream string `json:"stream"`
		}
		if json.Unmarshal(text, &entry, jsontext.AllowInvalidUTF8(true)) == nil && entry.Log != "" && (entry.Stream == "stdout" || entry.Stream == "stderr") {
			return entry.Stream, []byte(entry.Log), entry.Log[len(entry.Log)-1] == '\n'
		}
	}
	return "", nil, false
}

// add takes the next line of a file, and visits the line that it completes, if any.
func (j *Joiner) add(text []byte, file string, number int64) {
	stream, part, last := runtimePart(text)
	if stream == "" {
		j.visit(Line{Text: text, File: file, Number: number})
		return
	}
	// A line may go on in the next file, but not if that starts with a record.
	if l := j.unfinished[stream]; l != nil && l.File != file && startsRecord(part) {
		j.finish(stream)
	}
	l := j.unfinished[stream]
	if l == nil {
		l = &Line{File: file, Number: number}
		j.unfinished[stream] = l
	}
	replaced := []byte("\ufffd")
	l.Garbled = l.Garbled || bytes.HasSuffix(l.Text, replaced) && bytes.HasPrefix(part, replaced)
	l.Text = append(l.Text, part...)
	if last || len(l.Text) > MaxLine {
		j.finish(stream)
	}
}

func (j *Joiner) finish(stream string) {
	j.visit(*j.unfinished[stream])
	delete(j.unfinished, stream)
}

// Flush visits the lines whose ends never came.
func (j *Joiner) Flush() {
	for _, stream := range slices.Sorted(maps.Keys(j.unfinished)) {
		j.finish(stream)
	}
}

const recordStart = `{"v":1,"log":"`

// wrapperSize returns the length of the `{"key":` that the stdout sink puts before a
// stored line, or 0.
func wrapperSize(text []byte) int {
	if !bytes.HasPrefix(text, []byte(`{"`)) {
		return 0
	}
	key, rest, _ := bytes.Cut(text[len(`{"`):], []byte(`"`))
	if !bytes.HasPrefix(rest, []byte(":"+recordStart)) {
		return 0
	}
	return len(key) + len(`{"":`)
}

func startsRecord(text []byte) bool {
	return bytes.HasPrefix(text[wrapperSize(text):], []byte(recordStart))
}

// Unwrap takes a stored line out of the object that the stdout sink puts it in.
func Unwrap(text []byte) []byte {
	if size := wrapperSize(text); size > 0 {
		return text[size : len(text)-1]
	}
	return text
}
