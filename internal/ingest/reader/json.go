package reader

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/util/lazy"
	"github.com/auditseal/auditseal/record"
)

// maxOpenLists allows for an array of wrappers, and a little more.
const maxOpenLists = 4

// layout is where the parser stands between two events.
type layout struct {
	lists      []list // that are open, outermost first
	afterComma bool   // or after the [ of a list: an element is due
	midLine    bool   // something stands before this point on its line
	indent     int    // of the current line
	sawJSON    bool   // or a line that a mapping reads, so the input is no CSV
	held       []heldLine
}

// A list is an array of events that is being read one element at a time.
type list struct {
	line    int
	wrapped bool // it is a member of an object, whose rest follows it
	torn    bool // an element broke off, and that has been reported
	// fields are the members of the wrapper that each element inherits, or nil.
	fields       jsonx.Value
	hasAllFields bool // also those after the list
}

// readAll reads JSON values, whatever their layout, and the text between them.
func (p *parser) readAll() error {
	for !p.stopped {
		first, ok := p.skipSeparators()
		if !ok {
			break
		}
		inList := len(p.lists) > 0
		switch {
		case first == '{':
			p.readObject()
		case first == ']' && inList:
			p.closeList()
		case first == '[' && (!inList || !p.afterComma) && p.startsList():
			p.abandonLists()
			p.openList(1, list{})
		case inList && (p.afterComma || p.midLine):
			p.readValue()
		default:
			if done, err := p.readText(); done {
				return err
			}
			p.midLine = true
			continue
		}
		p.sawJSON, p.midLine = true, true
		p.releaseHeld()
	}
	if p.failed() {
		p.releaseHeld()
		return p.err
	}
	p.abandonLists()
	return p.endHeld()
}

// skipSeparators consumes what stands between values, and returns the next byte.
func (p *parser) skipSeparators() (byte, bool) {
	const recordSeparator = 0x1e // of JSON text sequences
	for {
		b, ok := p.at(0)
		switch {
		case !ok:
			return 0, false
		case b == '\n':
			p.line++
			p.midLine, p.indent = false, 0
		case b == '\t' && !p.sawJSON && !p.midLine && !p.indentsJSON():
			return b, true // an empty first cell
		case b == ' ' || b == '\t':
			if !p.midLine {
				p.indent++
			}
		case b == ',' && (p.midLine || len(p.lists) > 0):
			p.afterComma = true
		case b == byteOrderMark[0] && p.hasPrefix(byteOrderMark): // at the start, or where files were joined
			p.data = p.data[len(byteOrderMark)-1:]
		case b == '\r':
			p.midLine = p.midLine && p.sawJSON
		case b != recordSeparator:
			return b, true
		}
		p.data = p.data[1:]
	}
}

// indentsJSON reports whether only white space stands before a bracket or the end of the line.
func (p *parser) indentsJSON() bool {
	const maxIndent = 256
	for position := range maxIndent {
		if b, ok := p.at(position); b != ' ' && b != '\t' {
			return !ok || oneOf(b, "{[\r\n")
		}
	}
	return true
}

var scalarElement = lazy.Regexp(`^(null|true|false|[-\d.]+)\s*,`)

// startsList tells an array from a line of text that starts with a bracket.
func (p *parser) startsList() bool {
	from := p.skip(1, blanks)
	if first, ok := p.at(from); !ok || oneOf(first, "{[]\"\n") {
		return true
	}
	end, found := p.index(from, ",\n")
	return found && scalarElement().Match(p.data[from:end+1])
}

func (p *parser) openList(length int, opened list) {
	p.consume(length)
	opened.line = p.line
	p.lists, p.afterComma = append(p.lists, opened), true
}

// closeList ends the innermost list. If that was inside a wrapper object, it also reads
// the rest of the wrapper, which may hold another list.
func (p *parser) closeList() {
	closed := p.lists[len(p.lists)-1]
	p.lists, p.afterComma = p.lists[:len(p.lists)-1], false
	p.consume(1)
	if !closed.wrapped {
		return
	}
	s := p.scanner(0)
	s.depth, s.stopAtList = 1, true
	switch whole := s.moreMembers(); {
	case s.list > 0:
		closed.torn = false
		p.openList(s.list, closed)
	case !whole:
		p.refuseDamaged(&s)
	default:
		line := p.line
		p.checkWrapperEnd(closed, line, p.take(s.pos))
	}
}

// abandonLists ends the lists that the input never closed.
func (p *parser) abandonLists() {
	if len(p.lists) > 0 && !slices.ContainsFunc(p.lists, func(l list) bool { return l.torn }) {
		p.refuse(p.line, nil, record.Problem{Message: fmt.Sprintf(
			"the array that opens on line %d is never closed; the input may be cut short", p.lists[0].line)})
	}
	p.lists = nil
}

func (p *parser) readObject() {
	if p.midLine || len(p.lists) > 0 || !p.sawJSON || len(p.options.Map) > 0 || p.decoder.AlwaysSplits() || !p.readPlainLine() {
		p.readValue()
	}
}

// readPlainLine is the fast path, for a line that is in the buffer and is one
// good event. It spares the scan, since decoding checks the syntax anyway.
func (p *parser) readPlainLine() bool {
	end := bytes.IndexByte(p.data, '\n')
	if end > 0 && p.data[end-1] == '\r' {
		end--
	}
	if end < 2 || end > p.maxSpan || p.data[end-1] != '}' {
		return false
	}
	item := Item{Line: p.line, Raw: bytes.Clone(p.data[:end])}
	if p.decoder.Decode(item.Raw, &item.Entry) != nil {
		return false
	}
	p.data = p.data[end:]
	p.add(&item)
	return true
}

// readValue reads one value: an event, a wrapper's opening, or something to refuse.
func (p *parser) readValue() {
	s := p.scanner(0)
	if len(p.lists) == 0 && !p.opensBlock() {
		s.isEvent = p.decoder.IsEvent
	}
	whole := s.value()
	if s.list > 0 && (p.decoder.AlwaysSplits() || p.isWrapper(&s, whole)) {
		if !p.afterComma {
			p.abandonLists()
		}
		if len(p.lists) < maxOpenLists {
			p.openWrapper(&s, whole)
			return
		}
		if whole {
			line := p.line
			p.afterComma = false
			p.refuse(line, p.take(s.pos), record.Problem{Message: fmt.Sprintf(
				"lists of events are nested deeper than the limit of %d; take the events out of their wrappers", maxOpenLists)})
			return
		}
	}
	p.afterComma = false
	if !whole {
		p.refuseDamaged(&s)
		return
	}
	line := p.line
	p.addValue(line, p.take(s.pos))
}

// opensBlock reports whether a bracket ends its line, as in pretty-printed JSON.
func (p *parser) opensBlock() bool {
	if first, _ := p.at(0); first != '{' && first != '[' {
		return false
	}
	after, _ := p.at(p.skip(1, blanks))
	return after == '\n'
}

// isWrapper tells {"items":[events]} from an event that has items of its own.
// If the object is damaged or too large to see whole, its first keys decide.
func (p *parser) isWrapper(s *scanner, whole bool) bool {
	if whole {
		return !p.decoder.IsEvent(p.data[:s.pos])
	}
	return !p.decoder.IsEvent(slices.Concat(p.data[:s.list], []byte("]}")))
}
