#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "host.h"

#define PACKET(sent, received) assert_string_equal(packet(host, sent), with_pec(received))
#define ECHO(sent) PACKET(sent, sent)
#define SPI(sent, received) assert_string_equal(spi(host, sent), received)

static void known_start_up_messages_get_their_replies(void **state)
{
	struct host *host = *state;

	power_up(host, BUS_UART, 2);
	assert_int_equal(wake(host), 5);
	assert_string_equal(tty(host, "15 95 99 AA AA AA AA 54"), "15 95 99 AA AA A6 AA 54");
	assert_int_equal(host->replies[0].end_us, host->now_us + 6);
	ECHO("57 00 00");
	ECHO("02 14 00 01 10");
	assert_int_equal(peek(host, 0, 0x03), 0x0200);
	assert_int_equal(peek(host, 0, 0x05), 0x0400);
	ECHO("02 03 00 00 PP");
	ECHO("02 02 00 00 92");
	assert_int_equal(peek(host, 0, 0x05), 0x1000);
	assert_int_equal(peek(host, 1, 0x02), 0);
	PACKET("03 66 00 43 C2 D3 C2 D3", "03 66 00 00 00 00 40 PP");
	PACKET("21 00 00 00 00 00 00 22", "21 01 00 00 00 01 00 PP");
	ECHO("02 19 FE 3F PP");
	ECHO("21 00 00 00 00 00 00 22");
	ECHO("02 12 B1 B2 C4");
	PACKET("03 12 00 CB C2 D3 C2 D3", "03 12 00 00 00 00 00 PP");
	assert_string_equal(with_pec("03 12 B1 B2 B1 B2 00 PP"), "03 12 B1 B2 B1 B2 00 67");
	ECHO("02 64 FF 3F PP");
	ECHO("02 66 09 10 0D");
	wait_us(host, 1000);
	assert_int_equal(peek(host, 1, 0x66), 0xb008);
	ECHO("02 14 00 03 6C");
	assert_int_equal(peek(host, 1, 0x14), 0x0300);
}

static void known_messages_with_the_alive_counter_get_their_replies(void **state)
{
	struct host *host = *state;

	start_chain(host, 2);
	host->boards[1].channel_v[0] = 4.0;
	host->boards[1].channel_v[1] = 4.1;
	PACKET("02 64 FF 3F PP FF", "02 64 FF 3F PP 01");
	packet(host, "02 66 01 00 PP 00");
	wait_us(host, 200);
	PACKET("0D 00 00 EE 00 C2 D3", "0D 00 27 85 00 0C 01");
	PACKET("03 47 00 6F 00 C2 D3 C2 D3", "03 47 CC CC 50 B8 00 B8 02");
	PACKET("16 01 47 00 D2 00 C2 D3 C2 D3", "16 01 47 CC CC EC D1 00 77 01");
	PACKET("0C 6F 05 80 6E 00", "0C 6F 05 80 6E 01");
	assert_int_equal(peek(host, 1, 0x6f), 5);
	assert_int_equal(peek(host, 0, 0x6f), 0);
	ECHO("15 00 00 PP 00 C2 D3");
}

static void a_packet_may_come_a_character_at_a_time(void **state)
{
	static const char request[] = "15 59 AA AA AA AA AA 56 56 AA AA A6 5A A5 59 54";
	struct host *host = *state;
	char whole[sizeof(request)], character[3] = { 0 };

	start_chain(host, 2);
	assert_int_equal(strlen(tty(host, request)), strlen(request));
	memcpy(whole, host->text, sizeof(whole));
	assert_string_not_equal(whole, request);
	for (size_t at = 0; at < sizeof(request); at += 3)
		assert_memory_equal(tty(host, memcpy(character, request + at, 2)), whole + at, 2);
}

static void spoilt_packets_are_flagged_and_not_executed(void **state)
{
	struct host *host = *state;

	start_chain(host, 1);
	PACKET("02 6F 01 00 00 00", "02 6F 01 00 00 01");
	assert_int_equal(peek(host, 0, 0x6f), 0);
	PACKET("03 00 00 01 00 C2 D3", "03 00 27 85 80 PP 01");
	assert_string_equal(tty(host, "15 A5 AA AB AA 00 54"), "15 A5 AA AB AA 00 54");
	assert_int_equal(peek(host, 0, 0x03), 0xa800);
	packet(host, "02 14 04 01 PP 00");
	PACKET("03 00 00 C2 D3", "03 00 27 85 20");
}

static void a_loop_in_dual_mode_garbles_reads(void **state)
{
	struct host *host = *state;

	power_up(host, BUS_UART, 1);
	wake(host);
	packet(host, "57 00 00");
	assert_string_not_equal(packet(host, "03 00 00 PP C2 D3"), with_pec("03 00 27 85 60 PP"));
	packet(host, "02 14 00 01 10");
	PACKET("03 00 00 PP C2 D3", "03 00 27 85 60 PP");
}

static void thirty_two_devices_have_their_own_addresses_and_ids(void **state)
{
	struct host *host = *state;

	start_chain(host, 32);
	PACKET("FD 01 00 PP 00 C2 D3", "FD 01 1F 00 00 PP 01");
	packet(host, "02 01 00 80 PP 00");
	defect(host, 31, "quirk_counts_to_32", 0);
	PACKET("57 00 00", "57 00 20");
	for (size_t i = 0; i < 32; i++) {
		char rom[26 * 3 + 3];

		for (unsigned word = 0; word < 13; word++)
			sprintf(rom + 6 * word, "%02X %02X PP", peek(host, i, 0x8c + word) & 0xff,
				peek(host, i, 0x8c + word) >> 8);
		assert_string_equal(with_pec(rom) + 26 * 3, "00");
		for (size_t other = 0; other < i; other++)
			assert_int_not_equal(peek(host, i, 0x8c), peek(host, other, 0x8c));
	}
	host->config.n_modules = 33;
	assert_int_equal(max17852_model.create(&host->config, host->boards, 0, &host->chips), -EINVAL);
}

static void resets_keep_or_lose_the_address_and_rate(void **state)
{
	struct host *host = *state;

	start_chain(host, 2);
	packet(host, "02 13 01 00 PP 00");
	PACKET("03 01 00 PP C2 D3 C2 D3", "03 01 01 00 00 00 60 PP");
	host->baud = 500000;
	assert_int_equal(wake(host), 0);
	max17852_model.set_pin(host->chips, SIM_PIN_SHUTDOWN, false, host->now_us);
	assert_int_equal(wake(host), 0);
	max17852_model.set_pin(host->chips, SIM_PIN_SHUTDOWN, true, host->now_us);
	wait_us(host, 1000);
	assert_int_equal(wake(host), 5);
	PACKET("57 00 00", "57 00 02");
	max17852_model.reset(host->chips, 1);
	assert_int_equal(wake(host), 3);
	assert_int_equal(peek(host, 1, 0x01), 0x8000);
}

static void an_internal_loopback_closes_the_ring_and_finds_a_break(void **state)
{
	struct host *host = *state;

	host->config.bus.loopback = LOOPBACK_INTERNAL;
	power_up(host, BUS_UART, 3);
	assert_int_equal(wake(host), 0);
	PACKET("57 00 00", "");
	PACKET("02 14 00 01 PP", "");
	PACKET("14 14 00 41 PP", "");
	assert_int_equal(wake(host), 4);
	ECHO("14 14 00 41 PP");
	host->boards[2].cut_off = true;
	PACKET("0C 14 00 41 PP", "");
	PACKET("03 01 00 PP C2 D3 C2 D3", "03 01 01 00 00 00 60 PP");
	PACKET("0C 14 00 01 PP", "");
}

static void the_down_path_takes_over_across_a_broken_wire(void **state)
{
	struct host *host = *state;

	strcpy(host->config.bus.down_device, "down");
	power_up(host, BUS_UART, 2);
	assert_int_equal(wake(host), 3);
	PACKET("57 00 00", "57 00 02");
	assert_int_equal(host->replies[0].size, 0);
	ECHO("02 01 20 00 PP");
	host->boards[1].cut_off = true;
	PACKET("02 6F 00 00 PP", "");
	host->port = 1;
	assert_int_equal(wake(host), 3);
	PACKET("03 01 00 PP C2 D3 C2 D3", "03 01 20 00 21 00 60 PP");
	ECHO("02 6F 01 00 PP");
	assert_int_equal(peek(host, 0, 0x6f), 0);
	assert_int_equal(peek(host, 0, 0x03), 0x0200);
	PACKET("09 00 00", "09 00 02");
	ECHO("09 00 00");
	ECHO("02 01 20 80 PP");
	PACKET("57 00 05", "57 00 03");
	assert_int_equal(peek(host, 0, 0x01), 0x0024);
	host->boards[1].cut_off = false;
	host->port = 0;
	PACKET("08 00 00", "08 00 02");
}

static void known_spi_frames_get_their_replies(void **state)
{
	struct host *host = *state;

	power_up(host, BUS_SPI, 1);
	SPI("80 60 00 08", "0B F8 52 7D");
	SPI("01 60 00 00", "0B 02 00 00");
	SPI("80 60 00 08", "00 F8 52 7D");
	SPI("0A D4 00 44", "00 15 40 04");
	SPI("33 70 00 13", "00 66 00 01");
	wait_us(host, 100);
	assert_int_equal(get(host, 0x66), 0xa000);
}

static void spi_errors_drop_the_frame_and_stay_until_cleared(void **state)
{
	struct host *host = spi_device(state);
	struct spi_frame slow = { (uint8_t[]){ 0x0a, 0xd4, 0, 0x44 }, host->received[0], 4, 100000, 100 };

	spi(host, "0A D4 00 45");
	spi(host, "0A D4 00 4C");
	spi(host, "0A D4 00 44 00");
	max17852_model.spi(host->chips, 0, &slow, host->now_us);
	assert_int_equal(get(host, 0x15), 0x4000);
	assert_int_equal(host->received[0][0] >> 3, 0x1f);
	set(host, 0x03, 0);
	SPI("80 60 00 08", "00 F8 52 7D");
	set(host, 0x13, 1);
	SPI("80 60 00 08", "00 00 00 00");
	host->expected_violations = 2;
}

static void start_bridge(struct host *host, size_t n_devices)
{
	power_up(host, BUS_MAX17841, n_devices);
	SPI("01 00 00 00 00 00 00 00 00 00 00 00", "00 11 13 00 00 00 80 60 10 0F 00 84");
	spi(host, "10 05");
	spi(host, "04 88");
	spi(host, "0E 30");
	wait_us(host, 900 * n_devices);
	SPI("01 00", "00 11");
	wait_us(host, 1100 * n_devices);
	SPI("01 00", "00 21");
	spi(host, "0E 10");
	wait_us(host, 500);
	SPI("01 00", "00 12");
	spi(host, "E0");
}

static void send_queue(struct host *host, const char *load)
{
	spi(host, load);
	spi(host, "B0");
	wait_us(host, 1000);
}

static void the_bridge_carries_the_known_hello(void **state)
{
	struct host *host = *state;

	start_bridge(host, 3);
	spi(host, "C0 03 57 00 00");
	SPI("C1 00 00 00 00", "00 03 57 00 00");
	spi(host, "B0");
	SPI("01 00", "00 11");
	wait_us(host, 100);
	SPI("01 00", "00 12");
	SPI("93 00 00 00", "00 57 00 03");
	SPI("01 00", "00 11");
	send_queue(host, "C0 04 02 14 00 01");
	send_queue(host, "C0 05 02 14 00 01 10");
	SPI("93 00", "00 02");
	SPI("91 00 00 00 00 00", "00 14 00 01 00 00");
	SPI("93 00 00 00 00 00", "00 02 14 00 01 10");
	assert_int_equal(peek(host, 2, 0x14), 0x0100);
}

static void the_bridge_holds_a_readall_of_28_devices_and_no_more(void **state)
{
	struct host *host = *state;

	for (size_t n_devices = 28; n_devices <= 29; n_devices++) {
		start_bridge(host, n_devices);
		send_queue(host, n_devices == 28 ? "C0 3D 03 47 00 6F 00" : "C0 3F 03 47 00 6F 00");
		SPI("09 00", n_devices == 28 ? "00 00" : "00 08");
	}
	spi(host, "0E 00");
	for (int i = 0; i < 4; i++)
		spi(host, "B0");
	SPI("03 00", "00 1C");
	host->expected_violations = 2;
}

static void only_keep_alives_or_a_hold_keep_a_chain_up_behind_the_bridge(void **state)
{
	struct host *host = *state;

	start_bridge(host, 3);
	send_queue(host, "C0 03 57 00 00");
	wait_us(host, 3600 * US_PER_S);
	assert_int_equal(peek(host, 2, 0x01), 2);
	host->boards[2].cut_off = true;
	wait_us(host, 28000);
	assert_int_equal(peek(host, 2, 0x01), 0x8000);

	char load[32];

	snprintf(load, sizeof(load), "C0 05 %s", with_pec("0C 70 0A 00 PP"));
	send_queue(host, load);
	snprintf(load, sizeof(load), "C0 05 %s", with_pec("0C 80 F0 31 PP"));
	send_queue(host, load);
	spi(host, "10 0F");
	wait_us(host, 19 * US_PER_S);
	assert_int_equal(peek(host, 0, 0x01), 0x8000);
	assert_int_equal(peek(host, 1, 0x01), 1);
	wait_us(host, 2 * US_PER_S);
	assert_int_equal(peek(host, 1, 0x01), 0x8000);
}

int run_link_tests(void)
{
	const struct CMUnitTest tests[] = {
		HOST_TEST(known_start_up_messages_get_their_replies),
		HOST_TEST(known_messages_with_the_alive_counter_get_their_replies),
		HOST_TEST(a_packet_may_come_a_character_at_a_time),
		HOST_TEST(spoilt_packets_are_flagged_and_not_executed),
		HOST_TEST(a_loop_in_dual_mode_garbles_reads),
		HOST_TEST(thirty_two_devices_have_their_own_addresses_and_ids),
		HOST_TEST(resets_keep_or_lose_the_address_and_rate),
		HOST_TEST(an_internal_loopback_closes_the_ring_and_finds_a_break),
		HOST_TEST(the_down_path_takes_over_across_a_broken_wire),
		HOST_TEST(known_spi_frames_get_their_replies),
		HOST_TEST(spi_errors_drop_the_frame_and_stay_until_cleared),
		HOST_TEST(the_bridge_carries_the_known_hello),
		HOST_TEST(the_bridge_holds_a_readall_of_28_devices_and_no_more),
		HOST_TEST(only_keep_alives_or_a_hold_keep_a_chain_up_behind_the_bridge),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
