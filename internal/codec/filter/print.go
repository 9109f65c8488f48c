package filter

import (
	"cmp"
	"strings"

	"github.com/auditseal/auditseal/internal/codec/field"
)

// String returns a text that [Parse] reads as the same filter, in any zone and on any day.
func (f Filter) String() string {
	if len(f) == 1 && f[0].Operator == Or {
		return f[0].alternatives()
	}
	texts := make([]string, len(f))
	for i, term := range f {
		texts[i] = term.String()
	}
	return strings.Join(texts, " ")
}

// String returns a text that keeps its meaning beside other terms.
func (t Term) String() string {
	switch {
	case t.Operator == Or:
		return "(" + t.alternatives() + ")"
	case t.Operator == Not && len(t.Operands[0]) == 1:
		return "NOT " + t.Operands[0][0].String()
	case t.Operator == Not:
		return "NOT (" + t.Operands[0].String() + ")"
	case t.Operator == Word:
		return cmp.Or(strings.Trim(t.Patterns[0].spell("~"), "*"), "*")
	}
	texts := make([]string, len(t.Patterns))
	for i, pattern := range t.Patterns {
		texts[i] = pattern.String()
	}
	return t.pathText() + string(t.Operator) + strings.Join(texts, ",")
}

func (t *Term) alternatives() string {
	texts := make([]string, len(t.Operands))
	for i, operand := range t.Operands {
		texts[i] = operand.String()
	}
	return strings.Join(texts, " OR ")
}

// pathText quotes more than [field.Path.String], whose spelling is fixed: encrypted values
// are bound to it.
func (t *Term) pathText() string {
	var segments []string
	for _, segment := range t.Path {
		special := ".()~"
		if _, positions := cutPositions(segment); positions != nil {
			special += "["
		}
		segments = append(segments, field.Quote(segment, special))
	}
	if t.AnyDepth {
		segments = append(segments, "*")
	}
	return strings.Join(segments, ".")
}

func (p Pattern) String() string {
	if p.kind != textOnly {
		return string(p.parts[0])
	}
	wider := p
	wider.widen()
	if wider.kind != textOnly {
		return `"` + string(p.parts[0]) + `"`
	}
	return p.spell("")
}

// spell joins the parts with stars, and quotes those that have a character of special.
func (p Pattern) spell(special string) string {
	texts := make([]string, len(p.parts))
	for i, part := range p.parts {
		switch {
		case meantOperator(string(part)) != "":
			texts[i] = `"` + string(part) + `"`
		case len(part) > 0 || len(p.parts) == 1:
			texts[i] = field.Quote(string(part), "()"+special)
		}
	}
	return strings.Join(texts, "*")
}
