package auditseal_test

import (
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func TestEmbeddingBringsInLittle(t *testing.T) {
	allowed := []string{
		"github.com/auditseal/auditseal", "github.com/agnivade/levenshtein", "github.com/go-json-experiment/json",
		"github.com/gofrs/flock", "github.com/klauspost/compress", "github.com/oklog/ulid/v2",
		"golang.org/x/mod",
		"github.com/pelletier/go-toml/v2", "golang.org/x/text", "golang.org/x/sys",
	}
	listed, err := exec.Command("go", "list", "-deps", "-f", "{{.ImportPath}} {{with .Module}}{{.Path}}{{end}}", ".").Output()
	logtest.Check(t, err)
	for entry := range strings.Lines(string(listed)) {
		path, module, _ := strings.Cut(strings.TrimSpace(entry), " ")
		if path == "net/http" || module != "" && !slices.Contains(allowed, module) {
			t.Errorf("the root package imports %s", path)
		}
	}
}

// layers are the folders of internal/, top first. Those on one line are peers.
var layers = []string{
	"control bundlesearch", "engine succession backup", "retention", "follow", "export repair", "search", "privacy",
	"authz witness", "storage", "ingest schema", "integrity", "codec", "util",
}

func TestInternalImportsRunDownward(t *testing.T) {
	const internal = "github.com/auditseal/auditseal/internal/"
	// layerOf returns a package's top folder, and its place in layers or -1.
	layerOf := func(path string) (string, int) {
		top, _, _ := strings.Cut(strings.TrimPrefix(path, internal), "/")
		return top, slices.IndexFunc(layers, func(peers string) bool { return slices.Contains(strings.Fields(peers), top) })
	}
	listed, err := exec.Command("go", "list", "-f", `{{.ImportPath}} {{join .Imports " "}}`, "./internal/...").Output()
	logtest.Check(t, err)
	for entry := range strings.Lines(string(listed)) {
		paths := strings.Fields(entry)
		top, layer := layerOf(paths[0])
		if top == "testutil" {
			continue
		}
		if layer < 0 {
			t.Errorf("internal/%s has no layer; add it here and to docs/reference/architecture.md", top)
		}
		for _, imported := range paths[1:] {
			if other, below := layerOf(imported); strings.HasPrefix(imported, internal) && other != top && below <= layer {
				t.Errorf("%s imports %s, which is not below it", paths[0], imported)
			}
		}
	}
}
