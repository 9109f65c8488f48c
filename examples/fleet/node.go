package main

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
)

var (
	tokenPattern = regexp.MustCompile(`(asl_\w+)\n`)
	urlPattern   = regexp.MustCompile(`Listening on (http://\S+)\n`)
)

// A node is one `auditseal serve`.
type node struct {
	name, dir string
	command   *exec.Cmd
	done      chan struct{}
}

func startNode(program, parent, name string, servers *cluster) (*node, error) {
	n := &node{name: name, dir: filepath.Join(parent, name), done: make(chan struct{})}
	config := fmt.Appendf(nil, "[log]\nname = %[1]q\n\n[fleet]\nnode = %[1]q\nurl = %q\nuser = %q\npassword = %q\n",
		name, strings.Join(servers.urls(), ","), servers.user, servers.password)
	if err := os.WriteFile(n.dir+".toml", config, 0o600); err != nil {
		return nil, err
	}
	stderr, err := os.Create(n.dir + ".stderr")
	if err != nil {
		return nil, err
	}
	defer stderr.Close()
	n.command = exec.Command(program, "serve", "--dir", n.dir, "--config", n.dir+".toml", "--listen", loopback+":0")
	n.command.Stderr = stderr
	if err := n.command.Start(); err != nil {
		return nil, err
	}
	go func() {
		defer close(n.done)
		_ = n.command.Wait() // the node's stderr has the cause
	}()
	return n, nil
}

func (n *node) said() string {
	text, _ := os.ReadFile(n.dir + ".stderr") // a missing file means no output yet
	return string(text)
}

func (n *node) find(pattern *regexp.Regexp) string {
	if found := pattern.FindStringSubmatch(n.said()); found != nil {
		return found[1]
	}
	return ""
}

func (n *node) url() string { return n.find(urlPattern) }

// ready reports whether the node takes the token, and has caught up with the others.
func (n *node) ready(ctx context.Context, token string) bool {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, n.url()+"/v1/status", nil)
	if err != nil || token == "" {
		return false
	}
	request.Header.Set("Authorization", "Bearer "+token)
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return false
	}
	defer response.Body.Close()
	type mirror struct {
		Behind bool `json:"behind"`
	}
	var status struct {
		Mirrors []mirror `json:"mirrors"`
	}
	return json.UnmarshalRead(response.Body, &status) == nil && len(status.Mirrors) == size-1 && !slices.Contains(status.Mirrors, mirror{Behind: true})
}

func (n *node) ended() bool {
	select {
	case <-n.done:
		return true
	default:
		return false
	}
}

func (n *node) stop() {
	if n.command.Process.Signal(os.Interrupt) != nil {
		_ = n.command.Process.Kill() // it has ended, or the system has no such signal
	}
	<-n.done
}
