package collector_test

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/testutil/archivetest"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/testutil/collectortest"
	"github.com/auditseal/auditseal/internal/authz"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/verify"
)

const archivedEvents = 300

type archivePage struct {
	Records []struct {
		Seq      int64  `json:"seq"`
		Resource string `json:"resource"`
	} `json:"records"`
	Next    string `json:"next_cursor"`
	Total   int    `json:"total"`
	Damaged bool   `json:"damaged"`
	Pruned  []struct {
		Message string `json:"message"`
		Archive string `json:"archive"`
	} `json:"pruned"`
}

// An archiveRig is a collector that has archived and pruned most of its events. Event n happened
// n hours after the start of 2020, and is of tenant t0 or t1 in turn.
type archiveRig struct {
	*collectortest.Rig
	t      *testing.T
	bucket *archivetest.Server
}

func newArchiveRig(t *testing.T, settings string) *archiveRig {
	t.Parallel()
	bucket := archivetest.Start(t)
	r := &archiveRig{collectortest.Start(t, "[log]\nsegment_size = \"16KiB\"\n[retention]\nmax_files = 2\n"+bucket.Section()+settings), t, bucket}
	for n := range archivedEvents {
		logtest.Append(t, control.Wrap[auditseal.Log](r.Log), auditseal.Event{
			Action: "pay", Outcome: auditseal.Success, Resource: fmt.Sprint(n), Tenant: fmt.Sprint("t", n%2), Time: time.Date(2020, 1, 1, n, 0, 0, 0, time.UTC),
		})
	}
	logtest.Eventually(t, "the folder is pruned", func() bool { return len(logtest.Segments(t, os.DirFS(r.Dir))) <= 3 })
	return r
}

func (r *archiveRig) get(token, path string) archivePage {
	r.t.Helper()
	return collectortest.Decode[archivePage](r.t, r.Want(http.StatusOK, token, "GET "+path, ""))
}

// segmentsRead returns how many archived segments work fetches.
func (r *archiveRig) segmentsRead(work func()) int {
	var mu sync.Mutex
	read := map[string]bool{}
	r.bucket.Inject(func(w http.ResponseWriter, request *http.Request, server http.Handler) {
		if strings.Contains(request.URL.Path, "/records/") && request.Header.Get("Range") != "" {
			mu.Lock()
			read[request.URL.Path] = true
			mu.Unlock()
		}
		server.ServeHTTP(w, request)
	})
	work()
	r.bucket.Inject(nil)
	mu.Lock()
	defer mu.Unlock()
	return len(read)
}

func TestPagesCrossIntoTheArchive(t *testing.T) {
	for _, compression := range []string{"zstd", "gzip"} {
		t.Run(compression, func(t *testing.T) {
			r := newArchiveRig(t, fmt.Sprintf("compression = %q\n", compression))
			var want []string
			for n := 1; n < archivedEvents; n += 2 {
				want = append(want, fmt.Sprint(n))
			}
			tenant := r.Token("t1", "t1", authz.Read)
			for _, order := range []string{"asc", "desc"} {
				var got []string
				for page := (archivePage{}); got == nil || page.Next != ""; {
					page = r.get(tenant, "/v1/events?q=action=pay&since=2019-01-01&limit=40&order="+order+"&cursor="+page.Next)
					if page.Damaged || page.Pruned != nil || len(page.Records) == 0 {
						t.Fatalf("%+v", page)
					}
					for _, record := range page.Records {
						got = append(got, record.Resource)
					}
				}
				if !slices.Equal(got, want) {
					t.Errorf("%s: %v", order, got)
				}
				slices.Reverse(want)
			}
			seq := r.get(r.Admin, "/v1/events?q=resource=4&archive=include").Records[0].Seq
			if answer := r.Want(http.StatusOK, r.Admin, fmt.Sprint("GET /v1/events/", seq), ""); string(answer.JSON().Get("proof").Get("valid")) != "true" {
				t.Errorf("%s", answer.Body)
			}
			r.Want(http.StatusOK, r.Admin, fmt.Sprint("GET /v1/proof/", seq), "")
			r.Want(http.StatusNotFound, tenant, fmt.Sprint("GET /v1/events/", seq), "")

			bundle := t.TempDir() + "/day.zip"
			logtest.Check(t, os.WriteFile(bundle, r.Want(http.StatusOK, r.Admin, "GET /v1/export?since=2020-01-02&until=2020-01-02", "").Body, 0o600))
			report, err := verify.Bundle(t.Context(), bundle, verify.Options{Key: logtest.Read(t, r.Dir, "log.pub"), RequireSignature: true})
			if err != nil || report.Verdict != verify.Intact || report.Records != 24 {
				t.Errorf("%+v, %v", report, err)
			}
		})
	}
}

func TestASearchReadsOnlyTheArchivedSegmentsThatCanMatch(t *testing.T) {
	r := newArchiveRig(t, "")
	var page archivePage
	if n := r.segmentsRead(func() { page = r.get(r.Admin, "/v1/counts?q=action=pay") }); n != 0 || len(page.Pruned) != 1 || page.Pruned[0].Archive != "not_asked" {
		t.Errorf("without a range it read %d segments: %+v", n, page)
	}
	oneHour := func() { page = r.get(r.Admin, "/v1/counts?since=2020-01-03T00:00:00Z&until=2020-01-03T00:30:00Z") }
	// The first segment also has the log's own records, and a segment's end is checked against the next one.
	if n := r.segmentsRead(oneHour); n > 4 || page.Total != 1 {
		t.Errorf("it read %d segments: %+v", n, page)
	}
	// Times that are not signed rule nothing out, and neither do missing ones, as in an older archive.
	times := r.bucket.Keys("/times/")
	other, _ := r.bucket.Get(times[len(times)-1])
	for _, key := range times {
		r.bucket.Put(key, other)
	}
	r.Stop()
	r.Rig = collectortest.StartIn(t, r.Dir, r.bucket.Section())
	r.Admin = r.Token("again", authz.AllTenants, authz.Read)
	for _, spoil := range []func(){func() {}, func() { r.bucket.Delete(times...) }} {
		spoil()
		if n := r.segmentsRead(oneHour); n <= 4 || page.Total != 1 {
			t.Errorf("it read %d segments: %+v", n, page)
		}
	}
}

func TestASearchSaysWhatTheArchiveLacks(t *testing.T) {
	r := newArchiveRig(t, "")
	const all = "/v1/events?q=action=pay&since=2019-01-01"
	tenant, cursor := r.Token("t1", "t1", authz.Read), r.get(r.Admin, all+"&limit=1").Next
	r.bucket.Inject(archivetest.Refuse)
	if page := r.get(tenant, all); len(page.Pruned) != 1 || page.Pruned[0].Archive != "unreadable" || strings.Contains(page.Pruned[0].Message, "s3:") {
		t.Errorf("%+v", page)
	}
	r.Want(http.StatusServiceUnavailable, r.Admin, "GET "+all+"&cursor="+cursor, "")
	r.Want(http.StatusServiceUnavailable, r.Admin, "GET /v1/events/3", "")
	r.Want(http.StatusBadRequest, r.Admin, "GET "+all+"&archive=yes", "")
	r.bucket.Inject(nil)
	r.bucket.Delete(r.bucket.Keys("records/")[2])
	if page := r.get(r.Admin, "/v1/counts?since=2020-01-01&until=2020-01-01T01:00:00Z"); !page.Damaged {
		t.Errorf("a missing segment went unnoticed: %+v", page)
	}
}

func TestASearchOfTheArchiveShowsProgressAndEndsWithItsRequest(t *testing.T) {
	r := newArchiveRig(t, "")
	stalled, released := r.bucket.Keys("records/")[4], make(chan struct{})
	reached := make(chan struct{})
	reach, release := sync.OnceFunc(func() { close(reached) }), sync.OnceFunc(func() { close(released) })
	r.bucket.Inject(func(w http.ResponseWriter, request *http.Request, server http.Handler) {
		if !strings.HasSuffix(request.URL.Path, stalled) {
			server.ServeHTTP(w, request)
			return
		}
		reach()
		<-request.Context().Done()
		release()
	})
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	request := r.Request(r.Admin, "GET /v1/counts?archive=include&progress=mine", "").WithContext(ctx)
	go func() {
		if response, err := r.Client.Do(request); err == nil {
			_ = response.Body.Close()
		}
	}()
	percent := func(token string) string {
		return string(r.Want(http.StatusOK, token, "GET /v1/progress/mine", "").JSON().Get("percent"))
	}
	logtest.Eventually(t, "it has read some", func() bool { return percent(r.Admin) != "0" })
	if got := percent(r.Token("other", authz.AllTenants, authz.Read)); got != "0" {
		t.Errorf("another caller sees %s percent", got)
	}
	<-reached
	cancel()
	<-released
	logtest.Eventually(t, "it has ended", func() bool { return percent(r.Admin) == "0" })
}
