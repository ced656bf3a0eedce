package main

import (
	"io"
	"log"
	"net"
	"net/url"
	"os"

	srt "github.com/datarhei/gosrt"
)

// relay is the least that a program between two sockets or pipes can do: one read, then one write.
func relay(in, out string) error {
	from, to, err := relayEnds(in, out)
	for buffer := make([]byte, 1<<20); err == nil; {
		var n int
		if n, err = from.Read(buffer); err == nil {
			_, err = to.Write(buffer[:n])
		}
	}
	return err
}

func relayEnds(in, out string) (io.Reader, io.Writer, error) {
	source, err := url.Parse(in)
	if err != nil || in == "-" {
		return os.Stdin, os.Stdout, err
	}
	sink, err := url.Parse(out)
	if err != nil {
		return nil, nil, err
	}
	if source.Scheme == "srt" {
		from, err := srt.Dial("srt", source.Host, srt.DefaultConfig())
		if err != nil {
			return nil, nil, err
		}
		to, err := srt.Dial("srt", sink.Host, srt.DefaultConfig())
		log.Print(ready)
		return from, to, err
	}
	conn, err := net.ListenPacket("udp", source.Host)
	if err != nil {
		return nil, nil, err
	}
	from := conn.(*net.UDPConn)
	if err := from.SetReadBuffer(16 << 20); err != nil {
		return nil, nil, err
	}
	to, err := net.Dial("udp", sink.Host)
	log.Print(ready)
	return from, to, err
}
