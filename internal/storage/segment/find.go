package segment

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"sort"
	"sync"

	"github.com/auditseal/auditseal/internal/codec/line"
)

// Find returns the block that holds seq, or an earlier one if lines are damaged.
func (f *File) Find(seq int64) (int, error) {
	block, _, err := f.Locate(seq)
	return block, err
}

// Locate is Find, and also returns the first seq of the blocks that follow, or
// [math.MaxInt64] if none does.
func (f *File) Locate(seq int64) (block int, next int64, err error) {
	next = math.MaxInt64
	if f.frames != nil {
		block = max(sort.Search(len(f.frames), func(i int) bool { return f.frames[i].firstSeq > seq })-1, 0)
		if block+1 < len(f.frames) {
			next = f.frames[block+1].firstSeq
		}
		return block, next, nil
	}
	for low, high := 1, f.BlockCount()-1; low <= high; {
		middle := (low + high) / 2
		probe, first := middle, int64(noSeq)
		for ; first == noSeq && probe <= high; probe++ {
			if first, err = f.firstSeq(probe); err != nil {
				return 0, 0, err
			}
		}
		switch {
		case first == noSeq:
			high = middle - 1
		case first > seq:
			high, next = middle-1, first
		default:
			block, low = probe-1, probe
		}
	}
	return block, next, nil
}

// Line returns the line at seq, which it reads into b.
func (f *File) Line(seq int64, b *Block) ([]byte, error) {
	n, err := f.Find(seq)
	if err == nil {
		err = f.Read(n, b)
	}
	if err != nil {
		return nil, err
	}
	var ends line.Ends
	for stored := range line.Each(b.Data) {
		if ends.Scan(stored) && ends.Seq == seq {
			return stored, nil
		}
	}
	return nil, &DamageError{f.Name, fmt.Sprintf("the record at seq %d is missing or malformed", seq)}
}

const noSeq = -1

// A firstSeqCache remembers the first seq in each block of a plain file, for the binary
// search in [File.Locate].
type firstSeqCache struct {
	mu     sync.Mutex
	seqs   map[int]int64
	buffer []byte
}

// firstSeq returns the seq of the first record in block n, which is not block 0, or noSeq.
func (f *File) firstSeq(n int) (seq int64, err error) {
	f.firstSeqs.mu.Lock()
	defer f.firstSeqs.mu.Unlock()
	if seq, ok := f.firstSeqs.seqs[n]; ok {
		return seq, nil
	}
	if f.firstSeqs.seqs == nil {
		const twoUsualLines = 3 << 10
		f.firstSeqs.seqs, f.firstSeqs.buffer = map[int]int64{}, make([]byte, twoUsualLines)
	}
	from := int64(n)*blockSize - 1
	got, err := f.source.ReadAt(f.firstSeqs.buffer[:min(int64(len(f.firstSeqs.buffer)), f.size-from)], from)
	if err != nil && !errors.Is(err, io.EOF) {
		return noSeq, err
	}
	_, lines, _ := bytes.Cut(f.firstSeqs.buffer[:got], []byte("\n"))
	if seq = firstSeqIn(lines); seq == noSeq {
		var whole Block
		if err := f.Read(n, &whole); err != nil {
			return noSeq, err
		}
		seq = firstSeqIn(whole.Data)
	}
	if seq != noSeq { // a block without a record may yet get one
		f.firstSeqs.seqs[n] = seq
	}
	return seq, nil
}

func firstSeqIn(lines []byte) int64 {
	var ends line.Ends
	for stored := range line.Each(lines) {
		if ends.Scan(stored) {
			return ends.Seq
		}
	}
	return noSeq
}
