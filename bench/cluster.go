//go:build linux

package main

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5"
)

const nobody = 65534

// A cluster is a throwaway PostgreSQL, with a loopback port and a password of its own.
type cluster struct {
	url  string
	stop func()
}

// postgresSide starts the cluster when it is first needed.
func (b *bench) postgresSide(name string, run func(admin *pgx.Conn) (sample, error)) side {
	installed, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb") // the pattern is sound
	if len(installed) == 0 {
		return side{name: name, skipped: "not installed"}
	}
	return side{name: name, run: func() (s sample, err error) {
		if b.cluster == nil {
			if b.cluster, err = b.startCluster(filepath.Dir(installed[len(installed)-1])); err != nil {
				return s, err
			}
		}
		admin, err := pgx.Connect(b.ctx, b.cluster.url)
		if err != nil {
			return s, err
		}
		defer admin.Close(b.ctx)
		if _, err := admin.Exec(b.ctx, schema); err != nil {
			return s, err
		}
		s, err = run(admin)
		// This leaves it no vacuum or checkpoint to do in another's turn.
		for _, statement := range []string{"DROP TABLE audit", "CHECKPOINT"} {
			_, failure := admin.Exec(b.ctx, statement)
			err = errors.Join(err, failure)
		}
		return s, err
	}}
}

func (b *bench) startCluster(programs string) (*cluster, error) {
	home, password := b.temporary("postgres"), rand.Text()
	err := errors.Join(emptyFolder(home), os.Chmod(home, 0o700), os.WriteFile(filepath.Join(home, "password"), []byte(password), 0o644))
	attributes := &syscall.SysProcAttr{}
	if os.Geteuid() == 0 { // PostgreSQL refuses to run as root
		attributes.Credential = &syscall.Credential{Uid: nobody, Gid: nobody}
		err = errors.Join(err, os.Chown(home, nobody, nobody))
	}
	if err != nil {
		return nil, err
	}
	command := func(name string, arguments ...string) *exec.Cmd {
		c := exec.CommandContext(b.ctx, filepath.Join(programs, name), arguments...)
		c.Dir, c.Env, c.SysProcAttr = home, []string{"LC_ALL=C"}, attributes
		return c
	}
	if _, err := output(command("initdb", "-D", "data", "-U", "bench", "-A", "scram-sha-256", "--pwfile=password", "-E", "UTF8", "--no-sync")); err != nil {
		return nil, fmt.Errorf("%w; any user must be able to reach the -work folder", err)
	}
	port, err := freePort()
	if err != nil {
		return nil, err
	}
	server, err := start(command("postgres", "-D", "data", "-h", "127.0.0.1", "-p", fmt.Sprint(port), "-k", "",
		"-c", "fsync=on", "-c", "synchronous_commit=on", "-c", "shared_buffers=1GB", "-c", "max_wal_size=8GB", "-c", "min_wal_size=1GB"), os.Interrupt)
	if err != nil {
		return nil, err
	}
	c := &cluster{
		url:  fmt.Sprintf("postgres://bench:%s@127.0.0.1:%d/postgres?sslmode=disable", password, port),
		stop: func() { _ = server.stop() }, // its data is thrown away
	}
	err = server.await(func() bool {
		ctx, cancel := context.WithTimeout(b.ctx, 5*time.Second)
		defer cancel()
		conn, err := pgx.Connect(ctx, c.url)
		if err != nil {
			return false
		}
		defer conn.Close(ctx)
		b.versions = append(b.versions, "PostgreSQL "+conn.PgConn().ParameterStatus("server_version"))
		return true
	})
	if err != nil {
		return nil, err
	}
	return c, b.settle()
}
