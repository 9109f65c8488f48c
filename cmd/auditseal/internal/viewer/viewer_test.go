package viewer_test

import (
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/testutil/collectortest"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/internal/testutil/need"
)

// TestInABrowser starts tests that are a module of their own, so that this one does not need chromedp.
func TestInABrowser(t *testing.T) {
	t.Parallel()
	module := filepath.Join(logtest.Root(t), "integration", "viewer")
	need.Program(t, "chromium")
	if testing.Short() {
		need.Skip(t, "-short leaves out the tests in a browser")
	}
	if _, err := os.ReadDir(module); err != nil { // which also ties a cached result to those files
		need.Skip(t, "the viewer's tests in a browser need a clone of the repository: %v", err)
	}
	if output, err := exec.CommandContext(t.Context(), "go", "-C", module, "test", "-count=1", "-tags=integration", ".").CombinedOutput(); err != nil {
		t.Errorf("%v\n%s", err, output)
	}
}

func TestEveryFileIsServedToAnyoneUnderThePolicy(t *testing.T) {
	t.Parallel()
	rig := collectortest.Start(t, "")
	get := func(path, tag string) (int, http.Header) {
		request := rig.Request("", "GET "+path, "")
		request.Header.Set("If-None-Match", tag)
		request.Header.Set("Sec-Fetch-Site", "cross-site")
		response, err := rig.Client.Do(request)
		logtest.Check(t, err)
		defer response.Body.Close()
		return response.StatusCode, response.Header
	}
	assets, err := filepath.Glob("assets/*")
	logtest.Check(t, err)
	for _, name := range append(assets, "", "integrity?q=x") {
		path := "/" + filepath.ToSlash(name)
		status, header := get(path, "")
		policy := header.Get("Content-Security-Policy")
		if status != http.StatusOK || header.Get("Content-Type") == "" || strings.Contains(policy, "unsafe") || !strings.Contains(policy, "trusted-types 'none'") {
			t.Errorf("%s: status %d with %v", path, status, header)
		}
		if again, _ := get(path, header.Get("ETag")); again != http.StatusNotModified {
			t.Errorf("%s: status %d for an unchanged file", path, again)
		}
	}
	for _, path := range []string{"/assets/", "/assets/none.js", "/assets/..%2Findex.html", "/viewer.go"} {
		if status, _ := get(path, ""); status != http.StatusNotFound {
			t.Errorf("%s: status %d", path, status)
		}
	}
}

func TestOnlyTheCurrentVersionOfAnAssetMayBeCached(t *testing.T) {
	t.Parallel()
	rig := collectortest.Start(t, "")
	get := func(path string) (caching, body string) {
		response, err := rig.Client.Do(rig.Request("", "GET /"+path, ""))
		logtest.Check(t, err)
		defer response.Body.Close()
		content, err := io.ReadAll(response.Body)
		if err != nil || response.StatusCode != http.StatusOK {
			t.Fatalf("%s: status %d, %v", path, response.StatusCode, err)
		}
		return response.Header.Get("Cache-Control"), string(content)
	}
	_, page := get("")
	script := regexp.MustCompile(`assets/\w+/main.js`).FindString(page)
	for path, kept := range map[string]bool{"": false, "assets/main.js": false, "assets/older/main.js": false, script: true} {
		if caching, _ := get(path); strings.Contains(caching, "immutable") != kept {
			t.Errorf("%q has Cache-Control %q", path, caching)
		}
	}
}
