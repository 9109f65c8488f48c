package sensitive

import "math/bits"

// An automaton finds any of many values in one pass over a text, by the method of Aho and
// Corasick. A state stands for the start of a value; state 0 for none.
type automaton struct {
	states []state
	edges  map[edge]int32
}

type state struct {
	fallback int32  // the state of the longest proper suffix
	lengths  uint16 // a bit for the length of each value that ends here, up to uniqueLength
}

// An edge is a state and the byte that follows.
type edge uint64

func edgeOf(from int32, b byte) edge { return edge(from)<<8 | edge(b) }

func newAutomaton(values Values) *automaton {
	a := &automaton{states: make([]state, 1), edges: map[edge]int32{}}
	type cursor struct {
		rest  []byte
		state int32
	}
	var cursors []cursor
	for _, value := range values {
		if len(value) > 0 {
			cursors = append(cursors, cursor{rest: value})
		}
	}
	// All values grow by one byte in each round, so a shorter state is complete before it is needed.
	for length := 1; len(cursors) > 0; length++ {
		unfinished := cursors[:0]
		for _, c := range cursors {
			to := a.extend(c.state, c.rest[0])
			if len(c.rest) == 1 {
				a.states[to].lengths |= 1 << min(length, uniqueLength)
			} else {
				unfinished = append(unfinished, cursor{c.rest[1:], to})
			}
		}
		cursors = unfinished
	}
	return a
}

// extend returns the state that follows from by b, and adds it if it is new.
func (a *automaton) extend(from int32, b byte) int32 {
	to, known := a.edges[edgeOf(from, b)]
	if !known {
		var fallback int32
		if from != 0 {
			fallback = a.step(a.states[from].fallback, b)
		}
		to = int32(len(a.states))
		a.states = append(a.states, state{fallback, a.states[fallback].lengths})
		a.edges[edgeOf(from, b)] = to
	}
	return to
}

func (a *automaton) step(from int32, b byte) int32 {
	for {
		if to, known := a.edges[edgeOf(from, b)]; known || from == 0 {
			return to
		}
		from = a.states[from].fallback
	}
}

func (a *automaton) contains(text []byte) bool {
	var at int32
	for i, b := range text {
		at = a.step(at, b)
		for lengths := a.states[at].lengths; lengths != 0; lengths &= lengths - 1 {
			if isCopy(text, i+1-bits.TrailingZeros16(lengths), i+1) {
				return true
			}
		}
	}
	return false
}
