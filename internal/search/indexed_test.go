package search_test

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/fstest"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/codec/filter"
	"github.com/auditseal/auditseal/internal/privacy"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/search/index"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func oneOf[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

var (
	epoch    = new(logtest.Clock).Now()
	longText = strings.Repeat("long", 200)
)

// values are what the events and the terms of the property test draw on.
var values = map[string][]string{
	"principal":      {"ana", "ben", "Zoë \"Z\"", "CN=a,OU=b", "17", "erased", longText},
	"action":         {"invoice.void", "invoice.pay", "user.login"},
	"outcome":        {"success", "success", "denied", "failure"},
	"tenant":         {"acme", "globex", ""},
	"resource":       {"", "A-1", "A-2", "back\\slash\n", "42", "1e2", longText},
	"correlation_id": {"", "", "req-1", "req-2", "tab\t"},
	"event_id":       {"id-3", "id-200", "id-499", "none"},
	"detail.colour":  {"red", "green"},
}

func variedLog(t *testing.T, protect ...string) fstest.MapFS {
	random, dir := rand.New(rand.NewPCG(2, 0)), logtest.Dir(t)
	clock := new(logtest.Clock)
	log := logtest.Open(t, dir, auditseal.Options{SegmentSize: 200_000, Protect: protect, Columns: []string{"detail.colour"}, Now: clock.Now})
	draw := func(key string) string { return oneOf(random, values[key]...) }
	for batch := range 10 {
		events := make([]auditseal.Event, 50)
		for i := range events {
			events[i] = auditseal.Event{
				ID: fmt.Sprint("id-", 50*batch+i), Time: epoch.Add(time.Duration(10*batch+random.IntN(30)) * time.Minute),
				Action: draw("action"), Outcome: auditseal.Outcome(draw("outcome")), Principal: draw("principal"),
				Tenant: draw("tenant"), Resource: draw("resource"), CorrelationID: draw("correlation_id"),
				Approvers: []string{"x", oneOf(random, "x", "y")},
				Detail:    []slog.Attr{slog.String("colour", draw("detail.colour")), slog.String("padding", strings.Repeat("x", random.IntN(900)))},
			}
		}
		_, err := log.AppendBatch(t.Context(), events)
		logtest.Check(t, err)
		clock.Advance(10 * time.Minute)
	}
	if protect != nil {
		_, err := log.Erase(t.Context(), "erased", "acme")
		logtest.Check(t, err)
	}
	logtest.Check(t, log.Close())
	files := logtest.Load(t, dir)
	if parts := partsOf(t, files); len(parts) < 3 {
		t.Fatalf("the parts are %v", parts)
	}
	return files
}

func partsOf(t *testing.T, files fstest.MapFS) (names []string) {
	for _, info := range logtest.Segments(t, files) {
		names = append(names, index.Name(info.First))
		if files[index.Name(info.First)] == nil {
			t.Fatalf("%s has no index", info.Name())
		}
	}
	return names
}

func randomRequest(t *testing.T, random *rand.Rand) (r search.Request) {
	var text []string
	for range random.IntN(3) {
		key := oneOf(random, slices.Sorted(maps.Keys(values))...)
		value := func() string { return filter.Exactly(oneOf(random, values[key]...)).String() }
		text = append(text, key+oneOf(random, "="+value(), "="+value(), "="+value()+","+value(), "!="+value(), "=*", "!=*", "=*e*", ">20"))
	}
	var err error
	r.Filter, err = filter.Parse(strings.Join(text, " "))
	logtest.Check(t, err)
	period := func() search.Period {
		since := epoch.Add(time.Duration(random.IntN(100)) * time.Minute)
		return oneOf(random, search.Period{}, search.Period{}, search.Period{Since: since}, search.Period{Since: since, Until: since.Add(40 * time.Minute)})
	}
	r.Happened, r.Recorded = period(), oneOf(random, search.Period{}, period())
	r.Tenant = oneOf(random, nil, nil, nil, new("acme"), new(""))
	r.From, r.Before = oneOf(random, 0, 0, random.Int64N(400)), oneOf(random, 0, 0, random.Int64N(600))
	r.Reverse, r.Reveal = random.IntN(2) == 0, random.IntN(4) == 0
	return r
}

// answers returns, as text, what a request finds and counts.
func answers(t *testing.T, source search.Source, r search.Request, maxBytes int, groupings []search.Grouping) (found, counted []string) {
	check := func(err error) {
		if !errors.Is(err, privacy.ErrUnreadable) {
			logtest.Check(t, err)
		}
	}
	for hit, err := range source.Find(t.Context(), r) {
		check(err)
		if err != nil {
			found = []string{"unreadable"}
			break
		}
		found = append(found, string(hit.Line))
	}
	for group, err := range source.CountInMemory(t.Context(), r, maxBytes, groupings...) {
		check(err)
		counted = append(counted, fmt.Sprint(group, err != nil))
	}
	slices.Sort(counted)
	return found, counted
}

func TestIndexNeverChangesAnAnswer(t *testing.T) {
	plain, protected := variedLog(t), variedLog(t, "principal", "resource", "correlation_id", "detail")
	keyless := maps.Clone(protected)
	maps.DeleteFunc(keyless, func(name string, _ *fstest.MapFile) bool { return strings.HasPrefix(name, "private/") })
	faults := []func(random *rand.Rand, files fstest.MapFS, part string) []byte{
		func(_ *rand.Rand, files fstest.MapFS, part string) []byte { return files[part].Data },
		func(*rand.Rand, fstest.MapFS, string) []byte { return nil },
		func(random *rand.Rand, files fstest.MapFS, part string) []byte {
			return files[part].Data[:random.IntN(len(files[part].Data))]
		},
		func(random *rand.Rand, files fstest.MapFS, part string) []byte {
			data := bytes.Clone(files[part].Data)
			data[random.IntN(len(data))] ^= 1 << random.IntN(8)
			return data
		},
		func(random *rand.Rand, _ fstest.MapFS, _ string) []byte { // of another log, or another segment
			other := oneOf(random, plain, protected)
			return other[oneOf(random, partsOf(t, other)...)].Data
		},
	}
	for name, original := range map[string]fstest.MapFS{"plain": plain, "protected": protected, "keyless": keyless} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			random, matched := rand.New(rand.NewPCG(3, 0)), 0
			const rounds = 120
			for round := range rounds {
				files := maps.Clone(original)
				for _, part := range partsOf(t, files)[:round%2*3] {
					if files[part] = (&fstest.MapFile{Data: oneOf(random, faults...)(random, files, part)}); files[part].Data == nil {
						delete(files, part)
					}
				}
				request, source := randomRequest(t, random), search.Folder(files)
				if name == "keyless" && round%3 == 0 {
					source.Protected.Keys = nil
				}
				groupings := []search.Grouping{{}, {
					Path:   oneOf[field.Path](random, nil, []string{"principal"}, []string{"resource"}, []string{"tenant"}, []string{"detail", "colour"}),
					Bucket: oneOf(random, 0, time.Hour), Top: oneOf(random, 0, 3),
				}}
				found, counted := answers(t, source, request, oneOf(random, 1<<20, 1<<20, 1500), groupings)
				request.Scan = true
				wantFound, wantCounted := answers(t, source, request, 1<<20, groupings)
				if !slices.Equal(found, wantFound) || !slices.Equal(counted, wantCounted) {
					t.Fatalf("round %d, %+v, %+v: found %d, want %d; counted\n%.300q, want\n%.300q", round, request, groupings, len(found), len(wantFound), counted, wantCounted)
				}
				matched += min(len(found), 1)
			}
			if matched < rounds/2 {
				t.Errorf("only %d requests matched anything", matched)
			}
		})
	}
}

// A meteredFS counts the bytes that are read of the records.
type meteredFS struct {
	fstest.MapFS
	read *atomic.Int64
}

type readerAtFile interface {
	fs.File
	ReadAt([]byte, int64) (int, error)
}

type meteredFile struct {
	readerAtFile
	read *atomic.Int64
}

func (m meteredFS) Open(name string) (fs.File, error) {
	file, err := m.MapFS.Open(name)
	if inner, ok := file.(readerAtFile); ok && strings.HasPrefix(name, segment.Dir+"/") {
		return meteredFile{inner, m.read}, nil
	}
	return file, err
}

func (f meteredFile) ReadAt(p []byte, offset int64) (int, error) {
	f.read.Add(int64(len(p)))
	return f.readerAtFile.ReadAt(p, offset)
}

func TestIndexAvoidsReadingRecords(t *testing.T) {
	files := meteredFS{logtest.Load(t, logtest.Build(t, auditseal.Options{}, logtest.Events(8000))), new(atomic.Int64)}
	source := search.Folder(files)
	for text, want := range map[string]int{"resource=A-4000": 1, "resource=*-777": 1, "event_id=none": 0,
		"detail.n=4000": 1, "*=A-4000": 1, "resource~a-77 OR detail.n=5000.0": 2, "seq=4000..4002": 3,
	} {
		request, err := search.NewRequest(text, search.Bounds{}, epoch)
		logtest.Check(t, err)
		files.read.Store(0)
		found, _ := answers(t, source, request, 1<<20, []search.Grouping{{Path: field.Path{"principal"}}})
		if size := len(files.MapFS[segment.Info{}.Name()].Data); len(found) != want || files.read.Load() > int64(size)/4 {
			t.Errorf("%s finds %d records, and reads %d bytes of %d", text, len(found), files.read.Load(), size)
		}
	}
}
