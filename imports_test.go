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
