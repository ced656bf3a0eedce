package socket

import (
	"net"
	"testing"

	"golang.org/x/sys/unix"
)

func TestARouteThatCannotOffloadLosesNothing(t *testing.T) {
	to := listen(t).LocalAddr().(*net.UDPAddr).AddrPort()
	sender, err := NewSender(listen(t), to.Addr().Unmap(), true)
	if err != nil {
		t.Fatal(err)
	}
	defer sender.Close()
	// The kernel refuses to offload for a socket without checksums.
	if err := unix.SetsockoptInt(int(sender.file.Fd()), unix.SOL_SOCKET, unix.SO_NO_CHECK, 1); err != nil {
		t.Fatal(err)
	}
	if sent, err := sender.Send([][]byte{{1}, {2, 2}, {3, 3}}, to.Port()); sent != 3 || err != nil || sender.offload {
		t.Errorf("%d sent, and offload is %t: %v", sent, sender.offload, err)
	}
}
