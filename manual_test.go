package auditseal_test

import (
	"io/fs"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

const manualIndex = "docs/README.md"

var (
	codeBlock       = regexp.MustCompile("(?s)```.*?```")
	markdownLink    = regexp.MustCompile(`\]\(([^)#\s]*)(?:#([^)\s]*))?\)`)
	markdownHeading = regexp.MustCompile(`(?m)^#+ (.*)`)
	notInAnchor     = regexp.MustCompile(`[^\w -]`)
)

// A manualLink leads to a file, named from the repository's root, and perhaps to a heading in it.
type manualLink struct{ file, anchor string }

// manualFiles returns every file under docs/, images included.
func manualFiles(t *testing.T) (names []string) {
	logtest.Check(t, fs.WalkDir(os.DirFS("."), "docs", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() && !strings.HasPrefix(entry.Name(), ".") {
			names = append(names, name)
		}
		return err
	}))
	return names
}

// proseOf returns a page without its code blocks, where a # starts a comment. Other files have no prose.
func proseOf(t *testing.T, name string) string {
	if path.Ext(name) != ".md" {
		return ""
	}
	return codeBlock.ReplaceAllString(string(logtest.Read(t, ".", name)), "")
}

// linksOf returns a page's relative links.
func linksOf(t *testing.T, name string) (links []manualLink) {
	for _, match := range markdownLink.FindAllStringSubmatch(proseOf(t, name), -1) {
		if target := match[1]; target == "" {
			links = append(links, manualLink{name, match[2]})
		} else if !strings.Contains(target, "://") {
			links = append(links, manualLink{path.Join(path.Dir(name), target), match[2]})
		}
	}
	return links
}

// anchorsOf returns the anchors that GitHub gives a page's headings.
func anchorsOf(t *testing.T, name string) (anchors []string) {
	for _, heading := range markdownHeading.FindAllStringSubmatch(proseOf(t, name), -1) {
		anchors = append(anchors, strings.ReplaceAll(notInAnchor.ReplaceAllString(strings.ToLower(heading[1]), ""), " ", "-"))
	}
	return anchors
}

func TestTheManualsLinksLeadSomewhere(t *testing.T) {
	t.Parallel()
	for _, name := range append(manualFiles(t), "README.md", "SECURITY.md", "CONTRIBUTING.md") {
		for _, link := range linksOf(t, name) {
			if _, err := os.Stat(link.file); err != nil {
				t.Errorf("%s has a broken link: %v", name, err)
			} else if link.anchor != "" && !slices.Contains(anchorsOf(t, link.file), link.anchor) {
				t.Errorf("%s links to #%s in %s, which has no such heading", name, link.anchor, link.file)
			}
		}
	}
}

func TestTheIndexListsEveryPage(t *testing.T) {
	t.Parallel()
	if !slices.Contains(linksOf(t, "README.md"), manualLink{file: manualIndex}) {
		t.Errorf("README.md does not link to %s", manualIndex)
	}
	listed := linksOf(t, manualIndex)
	for _, name := range manualFiles(t) {
		if name != manualIndex && path.Dir(name) != "docs/images" && !slices.Contains(listed, manualLink{file: name}) {
			t.Errorf("%s does not list %s", manualIndex, name)
		}
	}
}
