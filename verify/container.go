package verify

import (
	"bytes"
	"maps"
	"slices"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/auditseal/auditseal/internal/util/lazy"
)

// A capturedLine is a line as a program printed it.
type capturedLine struct {
	text []byte
	at   location // of its first part
	// garbled means that the runtime split it inside a character, and replaced the halves.
	garbled bool
}

// A joiner undoes what a container runtime does to a program's output: it wraps each
// line, splits long ones, and interleaves the parts of stdout and stderr.
type joiner struct {
	unfinished map[string]*capturedLine // by stream
	visit      func(capturedLine)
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
func (j *joiner) add(text []byte, at location) {
	stream, part, last := runtimePart(text)
	if stream == "" {
		j.visit(capturedLine{text: text, at: at})
		return
	}
	// A line may go on in the next file, but not if that starts with a record.
	if l := j.unfinished[stream]; l != nil && l.at.file != at.file && startsRecord(part) {
		j.finish(stream)
	}
	l := j.unfinished[stream]
	if l == nil {
		l = &capturedLine{at: at}
		j.unfinished[stream] = l
	}
	replaced := []byte("\ufffd")
	l.garbled = l.garbled || bytes.HasSuffix(l.text, replaced) && bytes.HasPrefix(part, replaced)
	l.text = append(l.text, part...)
	if last || len(l.text) > maxLine {
		j.finish(stream)
	}
}

func (j *joiner) finish(stream string) {
	j.visit(*j.unfinished[stream])
	delete(j.unfinished, stream)
}

// flush visits the lines whose ends never came.
func (j *joiner) flush() {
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

// unwrap takes a stored line out of the object that the stdout sink puts it in.
func unwrap(text []byte) []byte {
	if size := wrapperSize(text); size > 0 {
		return text[size : len(text)-1]
	}
	return text
}
