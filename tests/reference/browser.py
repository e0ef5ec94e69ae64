"""Drives a report in headless Chromium, as an analyst would."""

import json
import shutil

CHROMIUM, DRIVER = shutil.which("chromium"), shutil.which("chromedriver")
_FLAGS = (
    *("--headless", "--no-sandbox", "--disable-gpu", "--window-size=1400,1100"),
    *("--disable-background-networking", "--disable-component-update", "--disable-dev-shm-usage"),
    "--host-resolver-rules=MAP * ~NOTFOUND",  # a request would be logged, and go nowhere
)
_PATIENCE_S = 60


def start_browser():
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = CHROMIUM
    for flag in _FLAGS:
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    return webdriver.Chrome(options, webdriver.ChromeService(DRIVER))


def wait(driver, condition):
    from selenium.webdriver.support.wait import WebDriverWait

    return WebDriverWait(driver, _PATIENCE_S, 0.05).until(lambda _: condition())


class Page:
    def __init__(self, driver, path):
        self.driver, self._address = driver, path.as_uri()
        driver.get_log("performance"), driver.get_log("browser")
        driver.get(self._address)
        assert self.all("body[data-ready]"), driver.get_log("browser")

    def all(self, selector):
        return self.driver.find_elements("css selector", selector)

    def text(self, selector):
        return "\n".join(found.get_attribute("textContent") for found in self.all(selector))

    def explorer(self, number=0):
        return Explorer(self.driver, self.all("[data-mzkern=explorer]")[number])

    def draw_everything(self):
        self.driver.execute_script("dispatchEvent(new Event('beforeprint'))")

    def complaints(self):
        """Return the console's errors and warnings, and every request for something elsewhere."""
        console = [entry["message"] for entry in self.driver.get_log("browser")]
        log = (
            json.loads(entry["message"])["message"] for entry in self.driver.get_log("performance")
        )
        sent = (event["params"] for event in log if event["method"] == "Network.requestWillBeSent")
        addresses = [
            each["request"]["url"] for each in sent if each["documentURL"] == self._address
        ]
        assert self._address in addresses
        return console + [
            url for url in addresses if not url.startswith((self._address, "data:", "blob:"))
        ]


class Explorer:
    def __init__(self, driver, block):
        self._driver, self._block = driver, block

    def all(self, selector):
        return self._block.find_elements("css selector", selector)

    def search(self, **typed):
        for field in self.all(".filters input"):
            field.send_keys("\ue009a\ue000\ue003", typed.pop(field.get_attribute("name"), ""))
        assert not typed
        return self

    def rows(self):
        script = """const rows = [...arguments[0].querySelectorAll(".rows tr")];
                    return rows.map((row) => [...row.cells].map((cell) => cell.textContent));"""
        titles, *rows = self._driver.execute_script(script, self._block)
        return [dict(zip(titles, row, strict=True)) for row in rows]

    def sort_by(self, title):
        next(
            head for head in self.all(".rows th") if head.get_attribute("textContent") == title
        ).click()

    def choose(self, place):
        self.all(".rows tbody tr")[place].find_element("css selector", "td").click()

    @property
    def chosen(self):
        return self.all(".chosen")[0].text

    def chart(self, number=0):
        plot = self.all(".chosen .plot")[number]
        self._driver.execute_script("arguments[0].scrollIntoView({block: 'center'})", plot)
        wait(self._driver, lambda: plot.find_elements("css selector", ".nsewdrag"))
        return Chart(self._driver, plot)


class Chart:
    def __init__(self, driver, plot):
        self._driver, self._plot = driver, plot

    def get(self, expression):
        return self._driver.execute_script(
            f"const plot = arguments[0]; return {expression}", self._plot
        )

    @property
    def x_range(self):
        return self.get("plot.layout.xaxis.range")

    def label_boxes(self):
        return self.get(
            """[...plot.querySelectorAll(".annotation-text")].map((label) =>
               [label.textContent, label.getBoundingClientRect().toJSON()])"""
        )

    def _pointer_at(self, across, down):
        from selenium.webdriver import ActionChains

        area = self._plot.find_element("css selector", ".nsewdrag")
        width, height = area.rect["width"], area.rect["height"]
        offsets = round((across - 0.5) * width), round((down - 0.5) * height)
        return ActionChains(self._driver, 20).move_to_element_with_offset(area, *offsets), width

    def zoom(self, left=0.3, right=0.7):
        """Drag over a part of the chart's width, and return the new range."""
        before, (actions, width) = self.x_range, self._pointer_at(left, 0.4)
        half = round((right - left) * width / 2)
        actions.click_and_hold().move_by_offset(half, 20).move_by_offset(
            half, 20
        ).release().perform()
        wait(self._driver, lambda: self.x_range != before)
        return self.x_range

    def hover(self, x, y):
        (left, right), (bottom, top) = self.x_range, self.get("plot.layout.yaxis.range")
        self._pointer_at((x - left) / (right - left), (top - y) / (top - bottom))[0].perform()
        return wait(self._driver, lambda: self.get("plot.querySelector('.hoverlayer').textContent"))
