package index

import "math/bits"

// A riceWriter writes numbers in Rice's code: all but the lowest k bits in unary, and then
// those. With k near the logarithm of their mean, that is about as short as can be.
type riceWriter struct {
	data    []byte
	pending uint64
	count   int // of pending's bits
}

// riceBits returns the k for count numbers that add up to total.
func riceBits(total, count int) int { return max(bits.Len(uint(total/max(count, 1)))-1, 0) }

func (w *riceWriter) write(n uint32, k int) {
	const maxRun = 16
	zeros := int(n >> k)
	for ; zeros > maxRun; zeros -= maxRun {
		w.writeBits(0, maxRun)
	}
	w.writeBits((uint64(n)&(1<<k-1)<<1|1)<<zeros, zeros+1+k)
}

func (w *riceWriter) writeBits(value uint64, count int) {
	w.pending, w.count = w.pending|value<<w.count, w.count+count
	for ; w.count >= 8; w.count -= 8 {
		w.data, w.pending = append(w.data, byte(w.pending)), w.pending>>8
	}
}

func (w *riceWriter) finish() []byte {
	w.writeBits(0, 7)
	return w.data
}

// A riceReader reads what a [riceWriter] wrote.
type riceReader struct {
	data []byte
	at   int // in bits
}

// peek returns at least 57 bits. Those past the end are zeros.
func (r *riceReader) peek() uint64 {
	rest := r.data[min(r.at/8, len(r.data)):]
	if len(rest) >= 8 {
		return little.Uint64(rest) >> (r.at % 8)
	}
	var padded [8]byte
	copy(padded[:], rest)
	return little.Uint64(padded[:]) >> (r.at % 8)
}

// read reports false at the end.
func (r *riceReader) read(k int) (n uint64, ok bool) {
	const window = 56
	for r.at < 8*len(r.data) {
		zeros := min(bits.TrailingZeros64(r.peek()), window)
		r.at, n = r.at+zeros, n+uint64(zeros)
		if zeros < window {
			r.at++
			n = n<<k | r.peek()&(1<<k-1)
			r.at += k
			return n, true
		}
	}
	return 0, false
}
