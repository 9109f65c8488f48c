package tomlfile

import (
	"slices"

	"github.com/pelletier/go-toml/v2/unstable"
)

// keyAt returns the whole name of the key that is set at a place, or nil. The
// decoder's own leaves out the inline tables around it.
func keyAt(text []byte, line, column int) []string {
	var parser unstable.Parser
	var search func(node *unstable.Node, path []string) []string
	search = func(node *unstable.Node, path []string) []string {
		if node.Kind == unstable.KeyValue {
			path = slices.Concat(path, nameOf(node))
			first := node.Key()
			first.Next()
			if start := parser.Shape(first.Node().Raw).Start; start.Line == line && start.Column == column {
				return path
			}
			return search(node.Value(), path)
		}
		for children := node.Children(); children.Next(); {
			if found := search(children.Node(), path); found != nil {
				return found
			}
		}
		return nil
	}
	var table []string
	for parser.Reset(text); parser.NextExpression(); {
		if node := parser.Expression(); node.Kind != unstable.KeyValue {
			table = nameOf(node)
		} else if found := search(node, table); found != nil {
			return found
		}
	}
	return nil
}

func nameOf(node *unstable.Node) (name []string) {
	for key := node.Key(); key.Next(); {
		name = append(name, string(key.Node().Data))
	}
	return name
}
