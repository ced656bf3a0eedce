// Package server runs a head-end's API and console, and starts and ends its
// subscriptions on time. All its state is in the database, so several may run at once.
package server

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/server/api"
	"github.com/keyladder/keyladder/internal/operator/server/console"
	"github.com/keyladder/keyladder/internal/operator/server/problem"
	"github.com/keyladder/keyladder/internal/operator/server/token"
	"github.com/keyladder/keyladder/internal/operator/store"
)

const (
	maxHeader   = 32 << 10
	readTime    = 10 * time.Second
	requestTime = time.Minute // a long change by another program makes writers wait
	idleTime    = time.Minute
	healthTime  = 5 * time.Second
	// Requests that are under way at a stop get this long to finish.
	stopTime = 10 * time.Second
)

// Config is what a server needs beside its head-end.
type Config struct {
	Log     *slog.Logger
	Version string
	Rate    int // requests a second for each token
	Console console.Options
}

// Handler returns all that the server offers over HTTP.
func Handler(h *operator.Headend, config Config) http.Handler {
	gate := token.NewGate(h, config.Rate)
	routes := api.New(gate, config.Log, config.Version)
	mux := http.NewServeMux()
	mux.Handle("/v1/", routes)
	mux.Handle("GET /openapi.json", routes.Description())
	mux.Handle("GET /healthz", health(h, config.Log))
	mux.Handle("/", console.New(gate, config.Log, config.Console))
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		ctx, cancel := context.WithTimeout(r.Context(), requestTime)
		defer cancel()
		mux.ServeHTTP(w, r.WithContext(ctx))
	})
}

func health(h *operator.Headend, log *slog.Logger) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		ctx, cancel := context.WithTimeout(r.Context(), healthTime)
		defer cancel()
		if err := h.Read(ctx, func(*store.Tx) error { return nil }); err != nil {
			http.Error(w, problem.Of(ctx, log, err).Detail, http.StatusServiceUnavailable)
			return
		}
		_, _ = io.WriteString(w, "ok\n") // the caller has gone
	}
}

// Run serves until ctx ends, and closes the listener.
func Run(ctx context.Context, h *operator.Headend, listener net.Listener, config Config) error {
	server := &http.Server{
		Handler: Handler(h, config), MaxHeaderBytes: maxHeader,
		ReadTimeout: readTime, WriteTimeout: requestTime + readTime, IdleTimeout: idleTime,
		ErrorLog: slog.NewLogLogger(connectionLog{config.Log.Handler()}, slog.LevelWarn),
	}
	var work sync.WaitGroup
	defer work.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	work.Go(func() { h.KeepDue(ctx, config.Log) })
	work.Go(func() {
		<-ctx.Done()
		grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), stopTime)
		defer cancel()
		if server.Shutdown(grace) != nil {
			server.Close()
		}
	})
	if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

// connectionLog gives the complaints of net/http one message, so that a log can limit their repeats.
type connectionLog struct{ slog.Handler }

func (l connectionLog) Handle(ctx context.Context, record slog.Record) error {
	constant := slog.NewRecord(record.Time, record.Level, "a connection has failed", record.PC)
	constant.AddAttrs(slog.String("error", record.Message))
	return l.Handler.Handle(ctx, constant)
}
