package main

import (
	"context"
	_ "embed"
	"encoding/json"
	"fmt"
	"go/types"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/tools/go/packages"

	"github.com/auditseal/auditseal/ci/compat/probe"
)

const (
	module      = "github.com/auditseal/auditseal"
	mainPackage = module + "/cmd/auditseal"
)

// commandTimeout ends a run of either program that hangs.
const commandTimeout = 2 * time.Minute

// A version is the source of a release or of the working tree, and the program built from it.
type version struct {
	name     string
	source   string
	scratch  string // a folder of its own
	binary   string
	packages []*packages.Package
	sample   *sampleLog // nil until a check asks for it
}

//go:embed probe/probe.go
var probeSource []byte

// probeHook joins the program's main package. Its verbs are the import path and
// the name of the function that returns the tree of commands.
const probeHook = `package main

import (
	commands %q
	probe "` + mainPackage + `/compatprobe"
)

func init() { probe.AnswerIfAsked(commands.%s) }
`

// build type-checks the module at source, and builds its program with the probe
// added. The probe comes in through an overlay, so no file at source changes.
func build(name, source, scratch string) (*version, error) {
	v := &version{name: name, source: source, scratch: scratch, binary: filepath.Join(scratch, "auditseal")}
	// As in packaging/build. With -trimpath the build cache also serves a release that is in a new folder each time.
	env := append(os.Environ(), "CGO_ENABLED=0", "GOWORK=off", "GOFLAGS=-trimpath -buildvcs=false")
	var err error
	if v.packages, err = packages.Load(&packages.Config{Mode: packages.NeedName | packages.NeedTypes, Dir: source, Env: env}, "./..."); err != nil {
		return nil, fmt.Errorf("load %s: %w", name, err)
	}
	for _, p := range v.packages {
		if len(p.Errors) > 0 {
			return nil, fmt.Errorf("%s does not compile: %w", name, p.Errors[0])
		}
	}
	commands := v.commandTreeFunc()
	if commands == nil {
		return nil, fmt.Errorf("%s has no exported func() *cobra.Command under cmd/auditseal; the check needs one that returns the root command", name)
	}
	overlay, err := json.Marshal(map[string]map[string]string{"Replace": {
		filepath.Join(source, "cmd/auditseal/compatprobe/probe.go"): filepath.Join(scratch, "probe.go"),
		filepath.Join(source, "cmd/auditseal/compatprobe.go"):       filepath.Join(scratch, "hook.go"),
	}})
	if err != nil {
		return nil, err
	}
	err = writeFiles(scratch, map[string]string{
		"probe.go":     string(probeSource),
		"hook.go":      fmt.Sprintf(probeHook, commands.Pkg().Path(), commands.Name()),
		"overlay.json": string(overlay),
	})
	if err != nil {
		return nil, err
	}
	compile := exec.Command("go", "build", "-overlay", filepath.Join(scratch, "overlay.json"), "-o", v.binary, mainPackage)
	compile.Dir, compile.Env = source, env
	if _, err := execute(compile); err != nil {
		return nil, fmt.Errorf("build %s: %w", name, err)
	}
	return v, nil
}

// commandTreeFunc finds the function that returns the root command. It goes by
// type, so that the function and its package are free to move.
func (v *version) commandTreeFunc() *types.Func {
	for _, p := range v.packages {
		if !strings.HasPrefix(p.PkgPath, mainPackage+"/") {
			continue
		}
		for _, name := range p.Types.Scope().Names() {
			f, ok := p.Types.Scope().Lookup(name).(*types.Func)
			if ok && f.Exported() && f.Signature().Params().Len() == 0 && f.Signature().Results().Len() == 1 &&
				f.Signature().Results().At(0).Type().String() == "*github.com/spf13/cobra.Command" {
				return f
			}
		}
	}
	return nil
}

// command prepares a run of the program in dir. It inherits no environment, so
// that the caller's AUDITSEAL_DIR or credentials cannot reach it.
func (v *version) command(ctx context.Context, dir string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, v.binary, args...)
	cmd.Dir, cmd.Env = dir, []string{"TMPDIR=" + v.scratch}
	return cmd
}

// ask puts a request to the probe in the program.
func (v *version) ask(request probe.Request) (answer probe.Answer, err error) {
	text, err := json.Marshal(request)
	if err != nil {
		return answer, err
	}
	ctx, cancel := context.WithTimeout(context.Background(), commandTimeout)
	defer cancel()
	cmd := v.command(ctx, v.scratch)
	cmd.Env, cmd.Stdin = append(cmd.Env, probe.Variable+"=1"), strings.NewReader(string(text))
	out, err := execute(cmd)
	if err == nil {
		err = json.Unmarshal([]byte(out.stdout), &answer)
	}
	if err != nil {
		return answer, fmt.Errorf("probe %s: %w", v.name, err)
	}
	return answer, nil
}
