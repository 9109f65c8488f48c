package search

import (
	"slices"
	"strings"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/search/index"
)

// A combination is the values at several paths as one text, so that a tally counts it as it
// does a single value. Each part ends in partEnd, and has nothing before that if the value is
// absent. The escapes keep combinations sorting as their values do.
const (
	partEnd    = 0
	partEscape = 1 // followed by 1 for partEnd, or 2 for itself
	partStart  = '='
)

func appendPart(combination, text []byte) []byte {
	if text != nil {
		combination = append(combination, partStart)
	}
	for _, b := range text {
		if b <= partEscape {
			combination, b = append(combination, partEscape), b+1
		}
		combination = append(combination, b)
	}
	return append(combination, partEnd)
}

func splitCombination(combination string) (values []*string) {
	for part := range strings.SplitSeq(combination[:len(combination)-1], "\x00") {
		if part == "" {
			values = append(values, nil)
			continue
		}
		text := make([]byte, 0, len(part))
		for i := 1; i < len(part); i++ {
			b := part[i]
			if b == partEscape {
				i++
				b = part[i] - 1
			}
			text = append(text, b)
		}
		values = append(values, new(string(text)))
	}
	return values
}

// combineTexts extends each combination by each text. It reports false once the result, as
// keys, would take more than maxBytes.
func combineTexts(combinations, texts [][]byte, maxBytes int) (longer [][]byte, ok bool) {
	for _, combination := range combinations {
		for _, text := range texts {
			next := appendPart(slices.Clip(combination), text)
			if maxBytes -= keyPrefix + len(next); maxBytes < 0 {
				return nil, false
			}
			longer = append(longer, next)
		}
	}
	return longer, true
}

// combineColumns returns a column with a code for each combination that occurs in the rows.
// There are no more of those than rows, so they fit in a code.
func combineColumns(columns []labelledColumn, rows index.Rows) labelledColumn {
	const maxDense = 1 << 18 // pairs for which a slice is quicker than a map
	combined := labelledColumn{codes: make([]index.Code, len(columns[0].codes)), texts: []jsonx.Value{nil}}
	for _, column := range columns {
		var texts []jsonx.Value
		// Both hold a pair's new code plus one.
		var dense []int32
		sparse := map[int64]int32{}
		width := int64(len(column.texts))
		if pairs := int64(len(combined.texts)) * width; pairs <= maxDense {
			dense = make([]int32, pairs)
		}
		for row := range rows.All() {
			left, right := combined.codes[row], column.codes[row]
			pair := int64(left)*width + int64(right)
			var number int32
			if dense != nil {
				number = dense[pair]
			} else {
				number = sparse[pair]
			}
			if number == 0 {
				texts = append(texts, appendPart(slices.Clip(combined.texts[left]), column.texts[right]))
				number = int32(len(texts))
				if dense != nil {
					dense[pair] = number
				} else {
					sparse[pair] = number
				}
			}
			combined.codes[row] = index.Code(number - 1)
		}
		combined.texts = texts
	}
	return combined
}
