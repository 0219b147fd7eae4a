"""What needs no CAN interface. scripts/system-test sees the frames on a real one."""

from harness import pack

INVERTER = {"interface": "bmsd-absent", "period_ms": 200}


def test_a_missing_interface_is_a_warning_that_a_reload_can_end(start_rig, start_daemon):
    daemon = start_daemon(pack(inverter=INVERTER), rig=start_rig(pack()))
    assert "there is no interface bmsd-absent" in daemon.wait_for_fault("inverter_link", "warning")["message"]
    daemon.wait_for_state("connected")
    daemon.rewrite_config(pack())
    daemon.bmsctl("reload")
    daemon.wait_for_status(lambda status: not status["faults"])


def test_a_simulation_does_not_look_for_it(start_daemon):
    daemon = start_daemon(pack(inverter=INVERTER))
    assert not daemon.wait_for_state("connected")["faults"]
    assert "a simulation opens no CAN interface" in daemon.log
