//go:build linux

package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strconv"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/auditseal/auditseal/internal/codec/filter"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/record"
)

// A question is put to both servers. Its answer is a sorted list: of event ids, or of groups
// with their counts.
type question struct {
	route, logsQL string // how auditseal and VictoriaLogs are asked
	terms         string // which events it is about
	by            string // the member of detail to count by
	counts        bool   // it is a count, and needs the log with columns
}

func finding(terms, logsQL string) question {
	return question{route: "/v1/events?limit=10000&q=" + url.QueryEscape(terms), logsQL: logsQL, terms: terms}
}

func counting(terms, logsQL string) question {
	return question{route: "/v1/counts?q=" + url.QueryEscape(terms), logsQL: logsQL + " | stats count() n", terms: terms, counts: true}
}

func countingBy(member string) question {
	path := "detail." + member
	return question{route: "/v1/counts?by=" + path, logsQL: "* | stats by (" + path + ") count() n", by: member, counts: true}
}

func group(value, count string) string { return value + ": " + count }

// expected answers the question from the events themselves.
func (q question) expected(n int) (answer []string, err error) {
	terms, err := filter.Parse(q.terms)
	if err != nil {
		return nil, err
	}
	counts := map[string]int{}
	err = eachEncoded(events(seed, n), func(event record.Event, body []byte) error {
		switch {
		case !terms.Match(body):
		case q.counts:
			counts[string(jsonx.Value(body).Get("detail").Get(q.by))]++
		default:
			answer = append(answer, event.ID)
		}
		return nil
	})
	for value, count := range counts {
		answer = append(answer, group(value, strconv.Itoa(count)))
	}
	slices.Sort(answer)
	return answer, err
}

func (q question) readOurs(body []byte) (answer []string, err error) {
	var got struct {
		Records []identified `json:"records"`
		Total   int          `json:"total"`
		Counts  []struct {
			Groups []struct {
				Value string `json:"value"`
				Count int    `json:"count"`
			} `json:"groups"`
		} `json:"counts"`
	}
	err = json.Unmarshal(body, &got)
	for _, event := range got.Records {
		answer = append(answer, event.ID)
	}
	if q.counts && q.by == "" {
		return []string{group("", strconv.Itoa(got.Total))}, err
	}
	for _, count := range got.Counts {
		for _, g := range count.Groups {
			if g.Value != "" { // the log's own records lack the path
				answer = append(answer, group(g.Value, strconv.Itoa(g.Count)))
			}
		}
	}
	return answer, err
}

func serverSides(q question) func(*bench) ([]side, error) {
	return func(b *bench) ([]side, error) {
		n := b.scaled(million, 1)
		want, err := q.expected(n)
		if err != nil {
			return nil, err
		}
		ours := b.asking(us, q.route, q.readOurs, want, func() (*endpoint, error) { return b.serveSearches(n, q.counts) })
		theirs := b.asking(victoriaName, "/select/logsql/query?query="+url.QueryEscape(q.logsQL), q.readVictoria, want,
			func() (*endpoint, error) { return b.serveVictoria(n) })
		if b.noBuilds {
			theirs.skipped = "not built"
		}
		return []side{ours, theirs}, nil
	}
}

// asking times one request in each turn. The first turn starts the server and warms it up.
func (b *bench) asking(name, route string, read func([]byte) ([]string, error), want []string, serve func() (*endpoint, error)) side {
	const warmUp = 5
	var server *endpoint
	return side{name: name, run: func() (s sample, err error) {
		requests := 1
		if server == nil {
			if server, err = serve(); err != nil {
				return s, err
			}
			b.afterRow, requests = append(b.afterRow, server.close), warmUp+1
		}
		for range requests {
			start := time.Now()
			body, err := b.request(server, http.MethodGet, route, nil)
			s.value = inMilliseconds(time.Since(start))
			if err != nil {
				return s, err
			}
			got, err := read(body)
			slices.Sort(got)
			if err := errors.Join(err, sameAnswer(got, want)); err != nil {
				return s, err
			}
		}
		return s, nil
	}}
}

// An endpoint is a running server on a loopback address.
type endpoint struct {
	*process
	address, token string
	client         *http.Client
}

func newEndpoint(server *process, address string) *endpoint {
	return &endpoint{process: server, address: address, client: &http.Client{
		Transport: &http.Transport{DisableCompression: true}, Timeout: 10 * time.Minute,
	}}
}

func (e *endpoint) close() error {
	e.client.CloseIdleConnections()
	return e.stop()
}

func (b *bench) request(e *endpoint, method, route string, body io.Reader) ([]byte, error) {
	request, err := http.NewRequestWithContext(b.ctx, method, "http://"+e.address+route, body)
	if err != nil {
		return nil, err
	}
	if e.token != "" {
		request.Header.Set("Authorization", "Bearer "+e.token)
	}
	response, err := e.client.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	if err == nil && response.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s: %s: %.300s", route, response.Status, answer)
	}
	return answer, err
}

// serveSearches starts a collector on a copy of a log, since it adds records.
func (b *bench) serveSearches(n int, columns bool) (_ *endpoint, err error) {
	var dir string
	var flags []string
	if columns {
		dir, flags, err = b.logWithColumns(n)
	} else {
		dir, err = b.sharedLog(n)
	}
	if err == nil {
		dir, err = b.copyForRow(dir)
	}
	if err != nil {
		return nil, err
	}
	server, address, err := b.listen(dir, flags...)
	if err != nil {
		return nil, err
	}
	e := newEndpoint(server, address)
	token, err := output(b.command(dir, "token", "create", "bench", "--allow", "read", "--tenant", "*"))
	if err != nil {
		return nil, errors.Join(err, e.close())
	}
	e.token = string(bytes.TrimSpace(token))
	return e, nil
}

// logWithColumns returns a second log of the same events, and the flags that its writer needs.
func (b *bench) logWithColumns(n int) (dir string, flags []string, err error) {
	config := b.temporary("columns.toml")
	if err := os.WriteFile(config, []byte("[log]\ncolumns = [\"detail.status\", \"detail.duration_ms\"]\n"), 0o600); err != nil {
		return "", nil, err
	}
	flags = []string{"--config", config}
	dir, err = b.kept("log-columns", n, func(dir string) error {
		if _, err := pipe(events(seed, n), b.command(dir, append([]string{"append"}, flags...)...)); err != nil {
			return err
		}
		return b.checkLog(dir, n)
	})
	return dir, flags, err
}
