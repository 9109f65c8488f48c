package index

import (
	"iter"
	"math/bits"
)

// Rows is a set of a part's rows, which are numbered from 0, as a bitmap.
type Rows []uint64

// NewRows returns an empty set with room for n rows.
func NewRows(n int) Rows { return make(Rows, (n+63)/64) }

// Add puts a row in the set.
func (r Rows) Add(row int) { r[row/64] |= 1 << (row % 64) }

// AddRange adds the rows from first up to end.
func (r Rows) AddRange(first, end int) {
	for row := first; row < end; {
		if row%64 == 0 && row+64 <= end {
			r[row/64], row = ^uint64(0), row+64
		} else {
			r.Add(row)
			row++
		}
	}
}

// Has reports whether a row is in the set.
func (r Rows) Has(row int) bool { return r[row/64]>>(row%64)&1 == 1 }

// Intersect takes out the rows that other lacks.
func (r Rows) Intersect(other Rows) {
	for i := range r {
		r[i] &= other[i]
	}
}

// Subtract takes out the rows that other has.
func (r Rows) Subtract(other Rows) {
	for i := range r {
		r[i] &^= other[i]
	}
}

// Len returns the number of rows in the set.
func (r Rows) Len() (n int) {
	for _, word := range r {
		n += bits.OnesCount64(word)
	}
	return n
}

// Next returns the first row of the set that is not before row.
func (r Rows) Next(row int) (int, bool) {
	for ; row/64 < len(r); row += 64 - row%64 {
		if word := r[row/64] >> (row % 64); word != 0 {
			return row + bits.TrailingZeros64(word), true
		}
	}
	return 0, false
}

// All yields the rows in order.
func (r Rows) All() iter.Seq[int] {
	return func(yield func(int) bool) {
		for i, word := range r {
			for ; word != 0; word &= word - 1 {
				if !yield(i*64 + bits.TrailingZeros64(word)) {
					return
				}
			}
		}
	}
}

// Unite adds the rows that other has.
func (r Rows) Unite(other Rows) {
	for i := range r {
		r[i] |= other[i]
	}
}

// Empty reports whether the set has no row.
func (r Rows) Empty() bool {
	_, ok := r.Next(0)
	return !ok
}
