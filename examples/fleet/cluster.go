package main

import (
	"fmt"
	"net"
	"net/url"
	"path/filepath"
	"time"

	"github.com/nats-io/nats-server/v2/server"
)

const loopback = "127.0.0.1"

// A cluster is NATS servers in this process. In production each has a machine of its own.
type cluster struct {
	user, password string
	servers        []*server.Server
}

func (c *cluster) start(dir string) error {
	// JetStream wants to know the routes from the start, so their ports are chosen first.
	var routes []*url.URL
	var reserved []net.Listener
	for range size {
		free, err := net.Listen("tcp", loopback+":0")
		if err != nil {
			return err
		}
		defer free.Close()
		reserved = append(reserved, free)
		routes = append(routes, &url.URL{Scheme: "nats", User: url.UserPassword(c.user, c.password), Host: free.Addr().String()})
	}
	for i, free := range reserved {
		name := fmt.Sprint("nats", i+1)
		s, err := server.NewServer(&server.Options{
			ServerName: name, Host: loopback, Port: server.RANDOM_PORT, Username: c.user, Password: c.password,
			JetStream: true, StoreDir: filepath.Join(dir, name),
			SyncAlways: true, // sync_interval: always, or else NATS acknowledges before it syncs
			Cluster:    server.ClusterOpts{Name: "fleet", Host: loopback, Port: free.Addr().(*net.TCPAddr).Port, Username: c.user, Password: c.password},
			Routes:     routes, NoSigs: true, NoLog: true,
		})
		if err != nil {
			return err
		}
		if err := free.Close(); err != nil {
			return err
		}
		c.servers = append(c.servers, s)
		s.Start()
		if !s.ReadyForConnections(30 * time.Second) {
			return fmt.Errorf("the server %s did not start", name)
		}
	}
	return nil
}

func (c *cluster) urls() (urls []string) {
	for _, s := range c.servers {
		urls = append(urls, s.ClientURL())
	}
	return urls
}

func (c *cluster) stop() {
	for _, s := range c.servers {
		s.Shutdown()
		s.WaitForShutdown()
	}
}
