package receiver

import (
	"os/exec"
	"syscall"
	"testing"

	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

// A Daemon is a real receiver, which runs in the foreground.
type Daemon struct {
	t       *testing.T
	command []string
	ready   func() bool
	process *exec.Cmd
}

// Spawn starts a daemon, which is stopped with the test. ready tells when it listens.
func Spawn(t *testing.T, ready func() bool, command ...string) *Daemon {
	d := &Daemon{t: t, command: command, ready: ready}
	t.Cleanup(d.Stop)
	d.Start()
	return d
}

// Start starts the daemon again after Stop.
func (d *Daemon) Start() {
	process := exec.Command(d.command[0], d.command[1:]...)
	process.Env = []string{"PATH=/usr/sbin:/usr/bin:/sbin:/bin"} // and no socket of the host's service manager
	process.Stderr = d.t.Output()
	process.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	logtest.Check(d.t, process.Start())
	d.process = process
	logtest.Eventually(d.t, d.command[0]+" listens", d.ready)
}

// Stop ends the daemon in good order.
func (d *Daemon) Stop() {
	if d.process != nil {
		d.signal(syscall.SIGTERM)
		d.signal(syscall.SIGCONT)
		if err := d.process.Wait(); err != nil {
			d.t.Errorf("%s: %v", d.command[0], err)
		}
		d.process = nil
	}
}

// Stall freezes the daemon.
func (d *Daemon) Stall() (resume func()) {
	d.signal(syscall.SIGSTOP)
	return func() { d.signal(syscall.SIGCONT) }
}

func (d *Daemon) signal(s syscall.Signal) { logtest.Check(d.t, d.process.Process.Signal(s)) }
