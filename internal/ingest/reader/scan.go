package reader

import (
	"bytes"

	"github.com/auditseal/auditseal/internal/ingest/formats"
)

const (
	blanks = " \t\r"
	spaces = " \t\r\n"
)

// A scanner finds where a JSON value ends, or where its structure breaks.
// The spelling of numbers and strings is left to the decoder.
type scanner struct {
	*window
	decoder    *formats.Decoder
	pos        int
	depth      int
	maxDepth   int
	tooDeep    bool
	list       int  // the position after the [ of the first list of events, or 0
	inList     bool // pos is within that list
	stopAtList bool // stop on reaching a list of events
	// misplaced is the position of an object under a key that never holds one, or 0.
	misplaced int
	// isEvent, if set, ends the scan at a line that is an event by itself. It
	// would else pass for the value that a torn line before it still lacks.
	isEvent func([]byte) bool
}

func (p *parser) scanner(from int) scanner {
	const parserMaxDepth = 10_000
	return scanner{window: &p.window, decoder: p.decoder, pos: from, maxDepth: min(p.options.Limits.Depth+1, parserMaxDepth)}
}

// next skips white space and returns the byte after it, or 0 if there is none.
func (s *scanner) next() byte {
	for {
		b, _ := s.at(s.pos)
		if b > ' ' || b != ' ' && b != '\n' && b != '\r' && b != '\t' {
			return b
		}
		s.pos++
	}
}

func (s *scanner) accept(b byte) bool {
	if s.next() != b {
		return false
	}
	s.pos++
	return true
}

// value scans one value. If it reports false, pos is where it went wrong.
func (s *scanner) value() bool {
	first := s.next()
	switch {
	case first == '"':
		return s.quoted()
	case first != '{' && first != '[':
		return s.literal()
	case s.depth == s.maxDepth:
		s.tooDeep = true
		return false
	}
	start := s.pos
	s.pos++
	s.depth++
	var whole bool
	if first == '{' {
		whole = s.accept('}') || s.member() && s.moreMembers() && !s.isOwnLine(start)
	} else {
		whole = s.accept(']') || s.elements()
	}
	s.depth--
	return whole
}

func (s *scanner) elements() bool {
	for s.value() {
		if !s.accept(',') {
			return s.accept(']')
		}
	}
	return false
}

// moreMembers scans the rest of an object, from the end of one of its members.
func (s *scanner) moreMembers() bool {
	for s.accept(',') {
		if !s.member() {
			return false
		}
	}
	return s.accept('}')
}

func (s *scanner) member() bool {
	if s.next() != '"' {
		return false
	}
	start := s.pos
	if !s.quoted() {
		return false
	}
	end := s.pos
	if !s.accept(':') {
		return false
	}
	if s.depth > 1 {
		return s.value()
	}
	switch first, name := s.next(), s.data[start+1:end-1]; {
	case first == '{' && formats.IsScalarKey(name):
		s.misplaced = s.pos
	case first == '[' && s.list == 0 && s.decoder.IsListKey(name):
		if element, _ := s.at(s.skip(s.pos+1, spaces)); element == '{' || element == ']' {
			s.list, s.inList = s.pos+1, true
			whole := !s.stopAtList && s.value()
			s.inList = false
			return whole
		}
	}
	return s.value()
}

// isOwnLine reports whether the nested object just scanned fills a line and is an event.
func (s *scanner) isOwnLine(start int) bool {
	if s.isEvent == nil || s.inList || s.depth == 1 || s.data[start-1] != '\n' {
		return false
	}
	after, _ := s.at(s.pos)
	text := s.data[start:s.pos]
	if after != '\n' && after != '\r' || bytes.IndexByte(text, '\n') >= 0 || !s.isEvent(text) {
		return false
	}
	s.pos = start
	return true
}

func (s *scanner) quoted() bool {
	escaped := false
	for s.pos++; ; {
		if _, ok := s.at(s.pos); !ok {
			return false
		}
		rest := s.data[s.pos:min(len(s.data), s.maxSpan)]
		for n, b := range rest {
			switch {
			case b == '\n':
				s.pos += n
				return false
			case escaped:
				escaped = false
			case b == '\\':
				escaped = true
			case b == '"':
				s.pos += n + 1
				return true
			}
		}
		s.pos += len(rest)
	}
}

func (s *scanner) literal() bool {
	for start := s.pos; ; s.pos++ {
		b, _ := s.at(s.pos)
		if letter := b | 0x20; (letter < 'a' || letter > 'z') && (b < '0' || b > '9') && !oneOf(b, "+-.") {
			return s.pos > start && s.pos < s.maxSpan
		}
	}
}
