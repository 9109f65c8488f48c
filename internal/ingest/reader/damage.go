package reader

import (
	"bytes"
	"fmt"

	"github.com/auditseal/auditseal/internal/ingest/formats"
	"github.com/auditseal/auditseal/record"
)

// refuseDamaged refuses the value that s could not scan, and moves on to where
// the next event starts. It takes care never to resume inside the value: an
// object nested there may be anyone's text, and must not become an event.
func (p *parser) refuseDamaged(s *scanner) {
	line, tooLarge := p.line, s.pos >= p.maxSpan
	if p.failed() && s.pos >= len(p.data) {
		// The source's error says it all, with the line of this fragment.
		p.data = p.data[:0]
		return
	}
	problem := p.diagnose(s)
	if !tooLarge && !s.tooDeep {
		if joined := p.findJoinedEvent(s); joined > 0 {
			p.releaseHeld()
			p.refuse(line, p.take(joined), record.Problem{Message: "the event is cut short, and the next starts on the same line"})
			return
		}
	}
	rest := valueSkipper{parser: p, keep: p.maxSpan}
	if tooLarge {
		rest.keep = sampleBytes
	}
	closed := rest.skip(tooLarge || s.tooDeep || len(p.lists) > 0)
	if !closed && len(p.lists) > 0 {
		p.lists[len(p.lists)-1].torn = true
	}
	p.releaseHeld()
	p.refuse(line, bytes.TrimRight(rest.text, spaces), problem)
}

// diagnose describes why s failed, and where.
func (p *parser) diagnose(s *scanner) record.Problem {
	switch {
	case s.pos >= p.maxSpan:
		return p.options.Limits.TooLarge()
	case s.tooDeep:
		return p.options.Limits.TooDeep()
	}
	before := p.data[:min(s.pos, len(p.data))]
	lineStart := bytes.LastIndexByte(before, '\n') + 1
	if b, ok := p.at(s.pos); !ok || b == '\n' || lineStart > 0 && lineStart == s.pos && b == '{' {
		return record.Problem{Message: "not valid JSON: the event is cut short, or a quote or a bracket is not closed"}
	}
	if lineStart > 0 {
		return record.Problem{Message: fmt.Sprintf("not valid JSON at line %d, column %d",
			p.line+bytes.Count(before, []byte{'\n'}), s.pos-lineStart+1)}
	}
	return record.Problem{Message: fmt.Sprintf("not valid JSON at byte %d of the event", s.pos+1)}
}

// findJoinedEvent finds an event that was written straight after a fragment, as
// happens when a writer crashes and restarts. It returns its position, or 0.
func (p *parser) findJoinedEvent(s *scanner) int {
	if len(p.lists) > 0 {
		return 0
	}
	lineEnd, _ := p.index(0, "\n")
	first := 0
	// The event after a fragment may be a fragment too.
	const maxFragments = 8
	for from, tries := 0, 0; tries < maxFragments; tries++ {
		start := p.findObjectStart(s, from, lineEnd)
		if start <= from {
			return 0
		}
		from = start
		if first == 0 {
			first = start
		}
		next := p.scanner(start)
		// The trial must not wait for the next line.
		next.window = &window{data: p.data[:lineEnd], maxSpan: lineEnd}
		if s = &next; s.value() {
			if after := s.next(); after == '{' || s.pos == lineEnd {
				return first
			}
			return 0
		}
	}
	return 0
}

// findObjectStart returns where a second object seems to begin, going by where s failed.
func (p *parser) findObjectStart(s *scanner, from, lineEnd int) int {
	switch {
	case s.pos >= lineEnd:
		// In JSON of unknown shape, any key may hold an object.
		if s.misplaced < lineEnd && len(p.options.Map) == 0 && p.options.Format != formats.JSON {
			return s.misplaced
		}
	case p.data[s.pos] == '{':
		return s.pos
	case s.pos-2 > from && string(p.data[s.pos-2:s.pos]) == `{"`:
		return s.pos - 2 // the fragment ended in a string, which the new event's first quote closed
	}
	return 0
}

// valueSkipper consumes a damaged value of any size, and keeps its start.
type valueSkipper struct {
	*parser
	text []byte
	keep int
}

// skip consumes the value, and reports whether it found the closing bracket.
// With byBrackets, that may be in the middle of the first line.
func (r *valueSkipper) skip(byBrackets bool) (closed bool) {
	block := r.opensBlock()
	closed, last := r.skipLine(byBrackets)
	if closed || !oneOf(last, "{[,:") {
		return closed
	}
	// The value may go on over more lines. Indentation tells which belong to it.
	for {
		start := r.parser.skip(0, spaces)
		first, ok := r.at(start)
		indent := start - bytes.LastIndexByte(r.data[:start], '\n') - 1
		switch outside := indent <= r.indent; {
		case !ok, first == '{' && (outside || !block), outside && !oneOf(first, `"}`):
			return false
		case first == '}' && outside:
			r.advance(start + 1)
			return true
		}
		r.advance(start)
		r.skipLine(false)
	}
}

// skipLine consumes up to the end of the line or, with byBrackets, of the
// value. It also returns the last byte that is not white space.
func (r *valueSkipper) skipLine(byBrackets bool) (closed bool, last byte) {
	var nesting bracketTracker
	for {
		if _, ok := r.at(0); !ok {
			return false, last
		}
		end, ended := r.skippable(&nesting, byBrackets)
		if trimmed := bytes.TrimRight(r.data[:end], blanks); len(trimmed) > 0 {
			last = trimmed[len(trimmed)-1]
		}
		r.advance(end)
		if ended {
			return nesting.closed, last
		}
	}
}

// skippable returns how much of the buffer belongs to the line or the value.
func (r *valueSkipper) skippable(nesting *bracketTracker, byBrackets bool) (n int, ended bool) {
	if !byBrackets {
		if n = bytes.IndexByte(r.data, '\n'); n >= 0 {
			return n, true
		}
		return len(r.data), false
	}
	for n, b := range r.data {
		if b == '\n' {
			return n, true
		}
		nesting.step(b)
		if nesting.closed {
			return n + 1, true
		}
	}
	return len(r.data), false
}

// advance consumes n bytes, and keeps them while there is room.
func (r *valueSkipper) advance(n int) {
	r.text = append(r.text, r.data[:min(n, r.keep-len(r.text))]...)
	r.consume(n)
}

// bracketTracker follows nesting through text that may not be valid.
type bracketTracker struct {
	depth                     int
	inString, escaped, closed bool
}

func (n *bracketTracker) step(b byte) {
	switch {
	case n.escaped:
		n.escaped = false
	case n.inString:
		n.escaped, n.inString = b == '\\', b != '"'
	case b == '"':
		n.inString = true
	case b == '{' || b == '[':
		n.depth++
	case b == '}' || b == ']':
		n.depth--
		n.closed = n.depth <= 0
	case b == ',':
		n.closed = n.depth == 0
	}
}
