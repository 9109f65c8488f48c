package index

import (
	"bytes"
	"math/bits"
	"slices"
)

// Planes hold codes as all their lowest bytes, then all their next bytes, and
// so on. That compresses well, and one code is found at the speed of [bytes.IndexByte].
type planes struct {
	data  []byte
	count int
}

// widthOf returns how many bytes the largest code needs.
func widthOf(codes []Code) int {
	if len(codes) == 0 {
		return 0
	}
	return (bits.Len32(uint32(slices.Max(codes))) + 7) / 8
}

func encodePlanes(codes []Code, width int) []byte {
	data := make([]byte, len(codes)*width)
	for n := range width {
		plane := data[n*len(codes):]
		for i, code := range codes {
			plane[i] = byte(code >> (8 * n))
		}
	}
	return data
}

func (p planes) at(i int) (code Code) {
	for shift := 0; i < len(p.data); i, shift = i+p.count, shift+8 {
		code |= Code(p.data[i]) << shift
	}
	return code
}

func (p planes) decode() []Code {
	codes := make([]Code, p.count)
	for start, shift := 0, 0; start < len(p.data); start, shift = start+p.count, shift+8 {
		for i, b := range p.data[start : start+p.count] {
			codes[i] |= Code(b) << shift
		}
	}
	return codes
}

// find calls found with each position of a code other than [Absent].
func (p planes) find(code Code, found func(int)) {
	lowest := p.data[:min(p.count, len(p.data))]
	for i := 0; ; i++ {
		skip := bytes.IndexByte(lowest[i:], byte(code))
		if skip < 0 {
			return
		}
		i += skip
		if p.at(i) == code {
			found(i)
		}
	}
}
