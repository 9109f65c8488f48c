package tomlfile

import (
	"bytes"

	"github.com/pelletier/go-toml/v2/unstable"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// Extract takes each [[name]] table, with its sub-tables, out of a document, so
// that each can be decoded into a type of its own. Every piece keeps its line numbers.
func Extract(text []byte, name string) (rest []byte, tables [][]byte) {
	text, _, _ = transform.Bytes(unicode.BOMOverride(transform.Nop), text) // Decode reports what is wrong with rest
	var parser unstable.Parser
	parser.Reset(text)
	inside, done := false, 0
	take := func(end int) {
		piece := text[done:end]
		blank := bytes.Repeat([]byte("\n"), bytes.Count(piece, []byte("\n")))
		done = end
		if inside {
			piece, blank = blank, piece
		}
		rest = append(rest, piece...)
		if len(tables) > 0 {
			tables[len(tables)-1] = append(tables[len(tables)-1], blank...)
		}
	}
	for parser.NextExpression() {
		header := parser.Expression()
		if header.Kind != unstable.Table && header.Kind != unstable.ArrayTable {
			continue
		}
		key := header.Key()
		key.Next()
		take(bytes.LastIndexByte(text[:key.Node().Raw.Offset], '\n') + 1)
		inside = string(key.Node().Data) == name
		if inside && header.Kind == unstable.ArrayTable && key.IsLast() {
			tables = append(tables, bytes.Repeat([]byte("\n"), bytes.Count(text[:done], []byte("\n"))))
		}
		inside = inside && len(tables) > 0
	}
	if parser.Error() != nil {
		return text, nil
	}
	take(len(text))
	return rest, tables
}

// Peek returns the string at key in the first [[table]] of a document, or "".
// It reads no further, so that [Decode] can report what else is wrong.
func Peek(text []byte, table, key string) string {
	var parser unstable.Parser
	parser.Reset(text)
	for inside := false; parser.NextExpression(); {
		node := parser.Expression()
		switch {
		case node.Kind != unstable.KeyValue && inside:
			return ""
		case node.Kind == unstable.ArrayTable:
			inside = isNamed(node, table)
		case inside && isNamed(node, key) && node.Value().Kind == unstable.String:
			return string(node.Value().Data)
		}
	}
	return ""
}

func isNamed(node *unstable.Node, name string) bool {
	key := node.Key()
	return key.Next() && key.IsLast() && string(key.Node().Data) == name
}
