package jsonx

import (
	"slices"
	"strconv"
	"strings"
)

// Names keeps the member names of one object distinct. The zero value is empty.
type Names struct {
	few   [16]string // searched in turn, so that small objects need no allocation
	count int
	many  map[string]int // the last suffix tried for each name
}

// Claim returns name, or, if the object has it already, name#2, name#3 and so on.
func (n *Names) Claim(name string) string {
	if n.many == nil {
		if n.count < len(n.few) && !slices.Contains(n.few[:n.count], name) {
			n.few[n.count] = name
			n.count++
			return name
		}
		n.many = make(map[string]int)
		for _, known := range n.few[:n.count] {
			n.many[known] = 1
		}
	}
	free := name
	for n.many[free] > 0 {
		n.many[name]++
		free = name + "#" + strconv.Itoa(n.many[name])
	}
	n.many[free] = 1
	return free
}

// IsRepeatOf reports whether claimed is what [Names.Claim] makes of a name that is taken.
func IsRepeatOf(claimed, name string) bool {
	return len(claimed) > len(name)+1 && claimed[len(name)] == '#' && claimed[:len(name)] == name &&
		strings.Trim(claimed[len(name)+1:], "0123456789") == ""
}
