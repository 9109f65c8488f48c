//go:build linux

package main

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
)

// command runs our program with default settings, whatever the environment says.
func (b *bench) command(dir string, arguments ...string) *exec.Cmd {
	return b.commandOf(b.temporary("auditseal"), dir, arguments...)
}

func (b *bench) commandOf(program, dir string, arguments ...string) *exec.Cmd {
	c := exec.CommandContext(b.ctx, program, append(arguments, "--dir", dir)...)
	c.Dir = b.temporary("")
	c.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "AUDITSEAL_") })
	return c
}

func (b *bench) count(dir, term string) (int, error) {
	printed, err := output(b.command(dir, "query", "--count", term))
	if err != nil {
		return 0, err
	}
	var answer struct {
		Count int `json:"count"`
	}
	err = json.Unmarshal(printed, &answer)
	return answer.Count, err
}

func output(c *exec.Cmd) ([]byte, error) {
	var complaints bytes.Buffer
	c.Stderr = &complaints
	printed, err := c.Output()
	return printed, explain(c, err, complaints.Bytes())
}

func explain(c *exec.Cmd, err error, complaints []byte) error {
	if err != nil {
		return fmt.Errorf("%s: %w: %s", c, err, bytes.TrimSpace(complaints))
	}
	return nil
}

// freePort returns a loopback port for a server that cannot choose its own.
func freePort() (int, error) {
	probe, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return 0, err
	}
	return probe.Addr().(*net.TCPAddr).Port, probe.Close()
}

// A process is a command that runs in the background.
type process struct {
	command *exec.Cmd
	done    chan struct{}
	err     error // set once done is closed
}

// start runs a command, which the given signal stops in good order.
func start(c *exec.Cmd, stop os.Signal) (*process, error) {
	var complaints bytes.Buffer
	if c.Stderr == nil {
		c.Stderr = &complaints
	}
	c.Cancel = func() error { return c.Process.Signal(stop) }
	if err := c.Start(); err != nil {
		return nil, err
	}
	p := &process{command: c, done: make(chan struct{})}
	go func() {
		err := c.Wait()
		p.err = explain(c, err, complaints.Bytes())
		close(p.done)
	}()
	return p, nil
}

func (p *process) stop() error {
	_ = p.command.Cancel() // it may have ended already
	<-p.done
	return p.err
}

// await stops a server that does not become ready.
func (p *process) await(ready func() bool) error {
	deadline := time.After(time.Minute)
	for !ready() {
		select {
		case <-p.done:
			return errors.Join(fmt.Errorf("%s ended before it was ready", p.command.Path), p.err)
		case <-deadline:
			return errors.Join(fmt.Errorf("%s was not ready within a minute", p.command.Path), p.stop())
		case <-time.After(10 * time.Millisecond):
		}
	}
	return nil
}

// peak follows the kernel's high-water mark of resident memory until the process
// ends. Its rusage would not do: that starts from the size of the parent.
func (p *process) peak() (mib float64, err error) {
	for {
		status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.command.Process.Pid)) // gone once it ends
		var kib float64
		if _, err := fmt.Sscan(labelled(string(status), "VmHWM"), &kib); err == nil {
			mib = max(mib, kib/1024)
		}
		select {
		case <-p.done:
			if mib == 0 && p.err == nil {
				return 0, errors.New("/proc did not give the process's memory")
			}
			return mib, p.err
		case <-time.After(2 * time.Millisecond):
		}
	}
}

// labelled returns the value of the first "label: value" line in a file of /proc.
func labelled(text, label string) string {
	for line := range strings.Lines(text) {
		if name, value, _ := strings.Cut(line, ":"); strings.TrimSpace(name) == label {
			return strings.TrimSpace(value)
		}
	}
	return ""
}
