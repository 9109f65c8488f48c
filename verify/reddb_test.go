package verify_test

import (
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/auditseal/auditseal/verify"
)

// redDBLines returns n lines, with their endings, that follow the text after.
func redDBLines(after string, n int) (lines []string) {
	for i := range n {
		link := ""
		if after != "" {
			link = fmt.Sprintf(`"prev_hash":"%x",`, sha256.Sum256([]byte(strings.TrimSuffix(after, "\n"))))
		}
		after = fmt.Sprintf(`{"action":"a%d","detail":{"action":"x"},"outcome":"success",%s"ts":%d,"ts_iso":"t"}`+"\n", i, link, n)
		lines = append(lines, after)
	}
	return lines
}

func TestRedDBFindings(t *testing.T) {
	const active = ".audit.log"
	l, other := redDBLines("", 6), redDBLines("", 2)
	text := func(lines ...string) string { return strings.Join(lines, "") }
	glue := func(fragment string) string { return fragment + text(redDBLines(fragment, 2)...) }
	glued := l[2][:20] + redDBLines(l[2][:20], 1)[0]
	for name, c := range map[string]struct {
		files []string
		want  string
	}{
		"archives by number": {[]string{active + ".9", text(l[:2]...), active + ".10.gz", gzipped(t, text(l[2:4]...)), active, text(l[4:]...)}, "intact 6"},
		"half compressed":    {[]string{active + ".1", l[0], active + ".1.zst", "\x28\xb5", active, l[1]}, "intact 2"},
		"copied on Windows":  {[]string{active, "\ufeff" + strings.ReplaceAll(text(l...), "\n", "\r\n")}, "intact 6"},
		"empty":              {[]string{active, ""}, "intact 0"},

		"restart":            {[]string{active + ".1", text(l...), active, text(other...)}, "crash_damage 8, chain_restart .audit.log:1"},
		"burst":              {[]string{active, text(l[0], l[3], l[1], l[2], l[4])}, "crash_damage 5, burst_order .audit.log:2"},
		"glued early":        {[]string{active, text(l[:2]...) + glue(l[2][:4])}, "crash_damage 4, glued_line .audit.log:3"},
		"glued late":         {[]string{active, text(l[:2]...) + glue(l[2][:150])}, "crash_damage 4, glued_line .audit.log:3"},
		"restart after glue": {[]string{active, text(l[0], l[1], glued, redDBLines(glued, 1)[0])}, "crash_damage 4, glued_line .audit.log:3"},
		"torn":               {[]string{active, l[0] + l[1][:150]}, "crash_damage 1, torn_tail .audit.log:2"},

		"removed before glue": {[]string{active, l[0] + glue(l[2][:150])}, "tampered 3, glued_line .audit.log:2, altered .audit.log:2"},
		"glued by hand":       {[]string{active, text(l[0], l[1][:30], l[2], l[3])}, "tampered 2, malformed .audit.log:2"},
		"head removed":        {[]string{active, text(l[1:]...)}, "tampered 5, missing .audit.log:1"},
		"archive removed":     {[]string{active + ".1", l[0], active, text(l[3:]...)}, "tampered 4, altered .audit.log:1"},
		"false restart":       {[]string{active + ".1", l[0], active, other[0] + l[1]}, "tampered 3, chain_restart .audit.log:1, altered .audit.log:2"},
		"chain within a file": {[]string{active, text(l[0], l[1], other[0], other[1])}, "tampered 4, altered .audit.log:3"},
		"archive cut":         {[]string{active + ".1.gz", gzipped(t, l[0])[:20], active, l[1]}, "tampered 1, corrupt_file .audit.log.1.gz:1"},
	} {
		if got := summarize(verify.RedDB(t.Context(), foreignFolder(t, c.files...), verify.Options{})); got != c.want {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}

func TestRedDBFileMayFollowThoseBesideIt(t *testing.T) {
	l := redDBLines("", 5)
	for text, want := range map[string]string{
		l[1] + l[2]:        "intact 2",
		l[2] + l[1] + l[3]: "crash_damage 3, burst_order .audit.log:1",
		l[1] + l[3]:        "tampered 2, altered .audit.log:2",
		l[0] + l[2]:        "tampered 2, altered .audit.log:2",
	} {
		path := filepath.Join(foreignFolder(t, ".audit.log.1", l[0], ".audit.log", text), ".audit.log")
		if got := summarize(verify.RedDB(t.Context(), path, verify.Options{})); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestRedDBBurstHidesNoTampering(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	whole := redDBLines("", 8)
	for round := range 60 {
		lines, honest := slices.Clone(whole), verify.Intact
		if round%4 > 0 {
			random.Shuffle(len(lines), func(i, j int) { lines[i], lines[j] = lines[j], lines[i] })
			honest = verify.CrashDamage
		}
		check := func(what string, want verify.Verdict, lines []string) {
			report, err := verify.RedDB(t.Context(), foreignFolder(t, ".audit.log", strings.Join(lines, "")), verify.Options{})
			if err != nil || report.Verdict != want {
				t.Fatalf("round %d, %s: got %s, want %s", round, what, summarize(report, err), want)
			}
		}
		at := slices.Index(lines, whole[random.IntN(len(whole)-1)]) // nothing vouches for the last
		check("untouched", honest, lines)
		check("removed", verify.Tampered, slices.Concat(lines[:at], lines[at+1:]))
		check("repeated", verify.Tampered, slices.Concat(lines[:at+1], lines[at:]))
		check("inserted", verify.Tampered, slices.Concat(lines[:at+1], redDBLines(lines[at], 1), lines[at+1:]))
		lines[at] = strings.Replace(lines[at], "success", "denied", 1)
		check("edited", verify.Tampered, lines)
	}
}
